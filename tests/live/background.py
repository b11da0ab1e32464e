"""A job in another thread, which a test watches and disturbs."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

from streamfilt.api.launch import run_job
from streamfilt.engine.hooks import Hooks
from streamfilt.engine.pipeline import resolve
from tests.engine.parts import Collecting
from tests.waiting import HANG, until


class Job:
    """Leaving the `with` block stops the job and sets `report`."""

    def __init__(self, source, output=None, show=False, **flags):
        self.warnings, self.records, self.pairs = [], [], []
        tap = Collecting()
        tap.write = lambda frame, original: self.pairs.append((original, frame))
        hooks = Hooks(
            self.warnings.append,
            on_start=lambda source, chain: vars(self).update(source=source, chain=chain),
            observers=[self.records.append],
            taps=[tap],
        )
        pipeline, self._stop = resolve(None, **{"filters": "copy"} | flags), Event()
        self._pool = ThreadPoolExecutor(1)
        self.result = self._pool.submit(
            run_job,
            str(source),
            output and str(output),
            pipeline,
            hooks,
            show=show,
            stop=self._stop,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self.report = self.result.result(HANG)
        self._pool.shutdown()

    def wait_for(self, condition):
        until(lambda: condition() or self.result.done())
        assert condition(), self.result.result()

    def wait_for_frames(self, more):
        goal = len(self.records) + more
        self.wait_for(lambda: len(self.records) >= goal)
