import av
import numpy as np

from streamfilt.cli.main import invoke


def write_clip(path, frames=3, size=(64, 48)):
    path.parent.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(0)
    with av.open(str(path), "w") as output:
        codec = "png" if path.suffix == ".png" else "mpeg4"
        stream = output.add_stream(codec, 25, width=size[0], height=size[1])
        stream.codec_context.pix_fmt = "rgb24" if codec == "png" else "yuv420p"
        for _ in range(frames):
            noise = random.integers(100, 140, (size[1], size[0]), np.uint8)
            output.mux(stream.encode(av.VideoFrame.from_ndarray(noise, "gray")))
        output.mux(stream.encode(None))
    return path


def frames_by_name(folder):
    """Of every file that a user would see."""
    found = {}
    for path in folder.rglob("[!.]*"):
        if path.is_file() and ".streamfilt" not in path.parts:
            with path.open("rb") as file, av.open(file) as container:
                found[path.relative_to(folder).as_posix()] = len(list(container.decode(video=0)))
    return found


def batch(capsys, *arguments):
    """The exit status, each file's result in the table, and the messages."""
    status = invoke(["batch", "-f", "copy", *map(str, arguments)])
    out, err = capsys.readouterr()
    rows = (line.split() for line in out.splitlines()[4:])
    return status, {row[0]: row[1] for row in rows if row}, err


def writer_of(folder, processes):
    """The one of `processes` that has an unfinished output in `folder` open, frozen there."""
    for process in processes:
        process.suspend()
        if any(
            f.path.startswith(str(folder)) and f.path.endswith(".part")
            for f in process.open_files()
        ):
            return process
        process.resume()
    return None
