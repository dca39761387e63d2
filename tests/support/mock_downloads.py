"""What the engine's installer meets, made up on this machine: wheels, servers and Pythons."""

import hashlib
import io
import json
import platform
import socket
import ssl
import subprocess
import sys
import tarfile
import threading
import zipfile
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import packaging


def write_wheel(index, name, version="1.0", files=None):
    """The folder `index` serves as a package index, and `index / "wheels"` as a folder of them."""
    info = f"{name}-{version}.dist-info"
    files = {
        **(files or {f"{name}.py": ""}),
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    files[f"{info}/RECORD"] = "".join(f"{path},,\n" for path in [*files, f"{info}/RECORD"])
    for folder in (index / name, index / "wheels"):
        folder.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
            for path, text in files.items():
                entry = zipfile.ZipInfo(path)
                entry.external_attr = 0o100755 << 16
                wheel.writestr(entry, text)


def write_packaging_wheel(index):
    """The engine's check reads the requirements with it."""
    folder = Path(packaging.__file__).parent
    sources = {f"packaging/{file.name}": file.read_bytes() for file in folder.glob("*.py")}
    write_wheel(index, "packaging", packaging.__version__, sources)


def write_python_download(index, address):
    """The real uv as a wheel, and a list by which it fetches a stand-in for Python 3.12."""
    from uv import find_uv_bin

    script = f'#!/bin/sh\nexec "{find_uv_bin()}" "$@"\n'
    write_wheel(index, "uv", "0.9", {"uv-0.9.data/scripts/uv": script})
    start = f'#!/bin/sh\nexec "{sys.executable}" "$@"\n'
    settings = "# system configuration generated and used by the sysconfig module\n"
    members = {
        **{f"python/bin/python{ending}": start for ending in ("", "3", "3.12")},
        "python/lib/python3.12/_sysconfigdata__linux_.py": settings + "build_time_vars = {}\n",
    }
    with tarfile.open(index / "python.tar.gz", "w:gz") as archive:
        for name, text in members.items():
            member = tarfile.TarInfo(name)
            member.size, member.mode = len(text.encode()), 0o755
            archive.addfile(member, io.BytesIO(text.encode()))
    entry = {
        **{"name": "cpython", "major": 3, "minor": 12, "patch": 1, "prerelease": ""},
        **{"os": "linux", "libc": "gnu", "arch": {"family": platform.machine(), "variant": None}},
        "variant": None,
        "url": f"{address}/python.tar.gz",
        "sha256": hashlib.sha256((index / "python.tar.gz").read_bytes()).hexdigest(),
    }
    key = f"cpython-3.12.1-linux-{platform.machine()}-gnu"
    (index / "pythons.json").write_text(json.dumps({key: entry}))


def fake_python(path, version=None, lacks=None, needs_home=False):
    """This Python, claiming another version, or making environments without a module."""
    claim = rf"| sed 's/^\[\[3, [0-9]*\]/[[{version.replace('.', ', ')}]/'" if version else ""
    lines = [
        "#!/bin/bash",
        "set -o pipefail",
        '[ -n "$PYTHONHOME" ] && [ "$1" != -I ] || exit 1; unset PYTHONHOME' if needs_home else "",
        # It answers with its own path, or it would count as the Python that it wraps.
        f"""{sys.executable} "$@" {claim} | sed 's|^\\(.*\\], \\)"[^"]*"|\\1"{path}"|' || exit""",
    ]
    if lacks:
        lines += [
            'for packages in "${@: -1}"/lib/*/site-packages; do [ -d "$packages" ] &&',
            f"""echo 'import sys; sys.modules["{lacks}"] = None' > "$packages/lack.pth"; done""",
        ]
    path.write_text("\n".join([*lines, "exit 0\n"]))
    path.chmod(0o755)
    return path


def make_certificate(folder):
    """Self-signed, for this machine. Returns its file and that of its key."""
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=firewall"
    outputs = ["-keyout", folder / "key.pem", "-out", folder / "firewall.pem"]
    name = ["-addext", "subjectAltName=DNS:localhost"]
    subprocess.run([*request.split(), *name, *outputs], check=True, capture_output=True)
    return folder / "firewall.pem", folder / "key.pem"


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@contextmanager
def serving(folder, certificate=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=folder)) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        # Some versions of pip cannot check the certificate of a bare IP address.
        host = "https://localhost" if certificate else "http://127.0.0.1"
        try:
            yield f"{host}:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def refusing():
    """An address that is bound but not listening, so it refuses every connection."""
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{deaf.getsockname()[1]}"
