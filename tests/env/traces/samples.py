"""Small logs, written for these tests."""

import ast
import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np

# 1, 3, 2 and 4 Mbit/s, a second each.
MBPS = [1, 3, 2, 4]
CSV = "time_s,rate_mbps\n0,1\n1,3\n2,2\n3,4\n"


def hsdpa(mbps=MBPS, first=1_285_000_000, tick=1):
    return "".join(
        f"{first + tick * at} {1000 * at} 59.9 10.7 {round(rate * 125_000)} 1000\n"
        for at, rate in enumerate(mbps)
    )


def ghent(mbps=MBPS):
    return hsdpa(mbps, 1_450_000_000_000, 1000)


def sabre(mbps=MBPS):
    entries = [{"duration_ms": 1000, "bandwidth_kbps": r * 1000, "latency_ms": 9} for r in mbps]
    return "[\n" + ",\n".join(map(json.dumps, entries)) + "\n]"


def iperf3(mbps=MBPS, **extra):
    sums = [{"start": at, "end": at + 1, "bytes": r * 125_000} for at, r in enumerate(mbps)]
    return {"start": {}, "intervals": [{"streams": [], "sum": s} for s in sums], "end": {}} | extra


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    raw = io.BytesIO()
    with zipfile.ZipFile(raw, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return raw.getvalue()


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


FORMATS = {
    "hsdpa": hsdpa(),
    "ghent": ghent(),
    "pensieve": "0.0\t9.9\n1.0\t1.0\n2.0\t3.0\n3.0\t2.0\n4.0\t4.0\n",
    "sabre": sabre(),
    "iperf3": json.dumps(iperf3(), indent=1),
    "ucc": "Timestamp,Speed,DL_bitrate,UL_bitrate,State\n"
    + "".join(f"2020.01.16_12.10.0{at},7,{r * 1000},5,D\n" for at, r in enumerate(MBPS)),
    "npy": npy(np.array(MBPS, np.float32)),
    "csv": CSV,
}

CASES = Path(__file__).parents[1] / "cases"  # made-up files, each in the shape of a real fault


def table(header, row, rows=6):
    return "".join(f"{line}\n" for line in [header, *map(row, range(rows))] if line)


def offered(error):
    """The options that a question offers, as Python reads them when they are pasted."""
    call = ast.parse(f"f({re.search(r'  (.*) [(]--', str(error).splitlines()[-1])[1]})")
    return {one.arg: ast.literal_eval(one.value) for one in call.body[0].value.keywords}
