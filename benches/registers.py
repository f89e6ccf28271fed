#!/usr/bin/env python3
"""Registers, spills and waves of the default f32 kernels on an AMD chip, with no GPU at hand.

benches/registers.py [chip, such as navi21 or polaris10]

Mesa's RADV (in mesa-vulkan-drivers) compiles for any chip that RADV_FORCE_FAMILY names. The tests
write the kernels' SPIR-V, unless WH_GPU_SPIRV names a folder that they have already filled.
Fails if a kernel spills, or if a box step keeps fewer than 8 waves on navi21.
"""

import ctypes
import glob
import json
import os
import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

FEWEST_BOX_WAVES = 8
BINDINGS = 11
# From vulkan_core.h.
APPLICATION, INSTANCE, QUEUE, DEVICE = 0, 1, 2, 3
SHADER_MODULE, STAGE, COMPUTE_PIPELINE, PIPELINE_LAYOUT, SET_LAYOUT = 16, 18, 29, 30, 32
EXECUTABLE_FEATURES, EXECUTABLE, STATISTIC = 1000269000, 1000269003, 1000269004
COMPUTE, CAPTURE_STATISTICS = 0x20, 0x40
STORAGE_BUFFER, DYNAMIC_UNIFORM_BUFFER = 7, 8
VULKAN_1_1 = 1 << 22 | 1 << 12
FEATURE_COUNT = 55
STATISTIC_LAYOUT = struct.Struct("IP256s256sIQ")


class Compiler:
    """A Vulkan device that compiles but cannot run."""

    def __init__(self, chip: str) -> None:
        drivers = glob.glob("/usr/share/vulkan/icd.d/radeon_icd*.json")
        if not drivers:
            sys.exit("RADV is missing: install mesa-vulkan-drivers")
        os.environ.update(RADV_FORCE_FAMILY=chip, VK_ICD_FILENAMES=":".join(drivers), NODEVICE_SELECT="1")
        self.vulkan = ctypes.CDLL("libvulkan.so.1")
        self.kept: list[Any] = []
        application = self.pack("IPPIPII", APPLICATION, 0, 0, 0, 0, 0, VULKAN_1_1)
        instance = self.make("vkCreateInstance", self.pack("IPIPIPIP", INSTANCE, 0, 0, application, 0, 0, 0, 0), 0)
        physical = self.make("vkEnumeratePhysicalDevices", instance, self.pack("I", 1))
        queue = self.pack("IPIIIP", QUEUE, 0, 0, 0, 1, self.pack("f", 1.0))
        extension = self.pack("P", self.keep(b"VK_KHR_pipeline_executable_properties"))
        executable = self.pack("IPI", EXECUTABLE_FEATURES, 0, 1)
        # The first feature is robust buffer access, which wgpu turns on.
        features = self.pack(f"{FEATURE_COUNT}I", 1, *[0] * (FEATURE_COUNT - 1))
        device = self.pack("IPIIPIPIPP", DEVICE, executable, 0, 1, queue, 0, 0, 1, extension, features)
        self.device = self.make("vkCreateDevice", physical, device, 0)
        kinds = [DYNAMIC_UNIFORM_BUFFER] + [STORAGE_BUFFER] * (BINDINGS - 1)
        bindings = b"".join(struct.pack("IIIIP", slot, kind, 1, COMPUTE, 0) for slot, kind in enumerate(kinds))
        group = self.pack("IPIIP", SET_LAYOUT, 0, 0, BINDINGS, self.keep(bindings))
        groups = self.pack("P", self.make("vkCreateDescriptorSetLayout", self.device, group, 0))
        layout = self.pack("IPIIPIP", PIPELINE_LAYOUT, 0, 0, 1, groups, 0, 0)
        self.layout = self.make("vkCreatePipelineLayout", self.device, layout, 0)

    def keep(self, data: bytes) -> int:
        """The address of a lasting copy."""
        self.kept.append(ctypes.create_string_buffer(data))
        return ctypes.addressof(self.kept[-1])

    def pack(self, layout: str, *fields: float) -> int:
        return self.keep(struct.pack(layout, *fields))

    def make(self, function: str, *arguments: int) -> int:
        """Calls a function whose last argument receives a handle."""
        handle = ctypes.c_void_p()
        status = getattr(self.vulkan, function)(*map(ctypes.c_void_p, arguments), ctypes.byref(handle))
        if status < 0 or handle.value is None:
            sys.exit(f"{function} failed with status {status}")
        return handle.value

    def statistics(self, spirv: bytes) -> dict[str, int]:
        code = self.pack("IPINP", SHADER_MODULE, 0, 0, len(spirv), self.keep(spirv))
        module = self.make("vkCreateShaderModule", self.device, code, 0)
        stage = (STAGE, 0, 0, COMPUTE, module, self.keep(b"main"), 0)
        info = self.pack(
            "IPI0P" + "IPIIPPP" + "PPi", COMPUTE_PIPELINE, 0, CAPTURE_STATISTICS, *stage, self.layout, 0, 0
        )
        pipeline = self.make("vkCreateComputePipelines", self.device, 0, 1, info, 0)
        self.vulkan.vkGetDeviceProcAddr.restype = ctypes.c_void_p
        address = self.vulkan.vkGetDeviceProcAddr(ctypes.c_void_p(self.device), b"vkGetPipelineExecutableStatisticsKHR")
        query = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4)(address)
        executable = self.pack("IPPI", EXECUTABLE, 0, pipeline, 0)
        count = ctypes.c_uint32()
        query(self.device, executable, ctypes.addressof(count), None)
        found = self.keep(STATISTIC_LAYOUT.pack(STATISTIC, 0, b"", b"", 0, 0) * count.value)
        query(self.device, executable, ctypes.addressof(count), found)
        records = STATISTIC_LAYOUT.iter_unpack(ctypes.string_at(found, STATISTIC_LAYOUT.size * count.value))
        return {name.split(b"\0")[0].decode(): value for _, _, name, _, _, value in records}


def family(kernel: dict[str, Any]) -> str:
    """The row of the table that a kernel belongs to."""
    if "radius" not in kernel:
        return str(kernel["template"])
    dim = "3D" if kernel["is_3d"] else "2D"
    if kernel["template"] == "fitted":
        medium = "" if kernel["separable"] else ", density"
        return f"box, wide, {dim}{medium}{'' if kernel['layer'] == 'none' else ', layer'}"
    if kernel["mixed"]:
        return f"mapped, {dim}, order {2 * kernel['radius']}"
    return f"box, narrow, {dim}{'' if kernel['separable'] else ', density'}"


def measure(chip: str, folder: Path) -> dict[str, tuple[int, int, int]]:
    """Each family's most registers, most spills and fewest waves."""
    compiler = Compiler(chip)
    rows: dict[str, tuple[int, int, int]] = {}
    for index, kernel in enumerate(json.loads((folder / "kernels.json").read_text())):
        found = compiler.statistics((folder / f"{index}.spv").read_bytes())
        registers, spilled, waves = rows.get(family(kernel), (0, 0, sys.maxsize))
        rows[family(kernel)] = (
            max(registers, found["VGPRs"]),
            max(spilled, found["Spilled VGPRs"]),
            min(waves, found["Subgroups per SIMD"]),
        )
    return rows


def main(chip: str = "navi21") -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = os.environ.get("WH_GPU_SPIRV", scratch)
        if folder == scratch:
            command = "cargo test --release --features faults --lib write_spirv -- --ignored".split()
            environment = os.environ | {"WH_GPU_SPIRV": scratch}
            subprocess.run(command, cwd=Path(__file__).parents[1], env=environment, stdout=sys.stderr, check=True)
        rows = measure(chip, Path(folder))
    print(f"| Kernels on {chip} | Most registers | Spilled | Fewest waves |\n|---|---|---|---|")
    faults = []
    for name, (registers, spilled, waves) in sorted(rows.items()):
        print(f"| {name} | {registers} | {spilled} | {waves} |")
        if spilled or (chip == "navi21" and name.startswith("box") and waves < FEWEST_BOX_WAVES):
            faults.append(name)
    if faults:
        sys.exit(f"Too many registers: {'; '.join(faults)}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
