"""The CPU that code is generated for."""

import os
from dataclasses import dataclass
from functools import cache, cached_property

from llvmlite import binding


@dataclass(frozen=True)
class Target:
    triple: str
    cpu: str
    features: str
    checks: bool = False
    """Whether kernels test each promise of `within()`."""

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")

    @property
    def is_x86(self) -> bool:
        return self.triple.startswith("x86")

    @property
    def is_arm(self) -> bool:
        return self.triple.startswith(("aarch64", "arm64"))

    @cached_property
    def register_bytes(self) -> int:
        return 64 if self.has("avx512bw") else 32 if self.has("avx2") else 16

    @property
    def cache_bytes(self) -> int:
        """The second-level cache of a core, guessed from the width of its registers."""
        return 1 << 20 if self.register_bytes == 64 else 1 << 19

    def machine(self) -> binding.TargetMachine:
        _initialise()
        target = binding.Target.from_triple(self.triple)
        return target.create_target_machine(
            cpu=self.cpu,
            features=self.features,
            opt=3,
            reloc="static" if self.is_x86 else "default",
            codemodel="jitdefault",
            jit=True,
        )


@cache
def _initialise() -> None:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()


@cache
def host() -> Target:
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    return Target(binding.get_process_triple(), binding.get_host_cpu_name(), features)


def current() -> Target:
    """This CPU, unless numba's NUMBA_CPU_NAME and NUMBA_CPU_FEATURES name another."""
    cpu = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if cpu else host().features)
    return _named(cpu, features, bool(os.environ.get("STREAMFILT_CHECK_WITHIN")))


@cache
def _named(cpu: str | None, features: str, checks: bool) -> Target:
    return Target(host().triple, cpu or host().cpu, features, checks)
