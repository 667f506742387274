"""An NTP request, and Wireshark's reading of the answers."""

import struct
import subprocess

REQUEST = b"\x23" + bytes(39) + b"a nonce!"
_FIELDS = ["flags.li", "flags.vn", "flags.mode", "stratum", "rootdispersion", "rec", "xmt"]
_RAW_IPV4 = 228
# It knows NTP in UDP only.
_IP_AND_UDP = struct.pack(">BxH4xBB10xHHH2x", 0x45, 76, 64, 17, 123, 123, 56)


def dissect(folder, *packets):
    capture = folder / "ntp.pcap"
    header = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, _RAW_IPV4)
    frames = [struct.pack("<IIII", 0, 0, 76, 76) + _IP_AND_UDP + each for each in packets]
    capture.write_bytes(header + b"".join(frames))
    command = ["tshark", "-r", capture, "-T", "fields"]
    command += [part for field in _FIELDS for part in ("-e", f"ntp.{field}")]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [dict(zip(_FIELDS, line.split("\t"), strict=True)) for line in lines]
