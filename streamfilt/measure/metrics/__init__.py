"""How far a picture or a clip lies from the clean one."""
