"""What a filter's formula is written in. It is pure Python, and loads no compiler."""
