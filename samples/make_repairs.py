"""Make the README's picture of damage and its repair: python samples/make_repairs.py"""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
DAMAGE = (
    "scratches,blotches:count=12:size=12,dropouts:count=10:length=80,sparklies:p=0.003,camera=4"
)
CHAIN = ",".join(f"{name}:effort=best" for name in ("scratches", "dropouts", "dirt", "auto"))
FRAME = 20

with tempfile.TemporaryDirectory() as folder:
    damaged, both = Path(folder, "damaged.mkv"), Path(folder, "both.mkv")
    for arguments in (
        ["noise", ROOT / "samples/reference.mp4", damaged, "--model", DAMAGE, "--crf", "16"],
        ["run", damaged, both, "-f", CHAIN, "--side-by-side", "--lossless"],
    ):
        subprocess.run([sys.executable, "-m", "streamfilt", *arguments], check=True)
    still = ["-vf", rf"select=eq(n\,{FRAME})", "-frames:v", "1", "-q:v", "2", "-y"]
    picture = ROOT / "docs/images/repairs.jpg"
    subprocess.run(["ffmpeg", "-v", "error", "-i", both, *still, picture], check=True)
