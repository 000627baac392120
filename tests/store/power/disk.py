"""A disk that loses power, played from a record of a process's system calls.

What was synced stays. Each other write is dropped, kept, or torn by sectors, with garbage in some. Each other change to
a file's length or to a folder's names is dropped or kept. So syncing a file does not save its name, as POSIX allows.
"""

import re
from dataclasses import dataclass
from pathlib import Path

SECTOR = 512
CALLS = "openat,write,pwrite64,ftruncate,fsync,fdatasync,/^(rename|unlink|mkdir|rmdir)"
_LINE = re.compile(r"([\d.]+) (\w+)\((.*)\) += (\d+)")
_TEXT = re.compile(r'([<"])([\\x0-9a-f]*)[>"]')


def recording(strace, record):
    """Put this before a command."""
    strings = ["-xx", "-y", "--string-limit=16777216"]
    return [strace, "-D", "-qq", "-ttt", *strings, f"--trace={CALLS}", f"--output={record}"]


@dataclass(frozen=True)
class Call:
    time: float
    name: str
    paths: tuple[Path, ...]
    data: bytes = b""
    number: int | None = None  # an offset or a length


def calls(record):
    """Those that succeeded. Each variant of a call has the plain call's name."""
    for line in filter(None, map(_LINE.match, Path(record).read_text().splitlines())):
        time, name, arguments, result = line.groups()
        texts = [(mark, bytes.fromhex(text.replace("\\x", ""))) for mark, text in _TEXT.findall(arguments)]
        last = arguments.rpartition(" ")[2]
        if name in ("write", "pwrite64"):
            path, data = Path(texts[0][1].decode()), texts[1][1][: int(result)]
            yield Call(float(time), "write", (path,), data, int(last) if name == "pwrite64" else None)
        elif name in ("ftruncate", "fsync", "fdatasync"):
            name, length = ("truncate", int(last)) if name == "ftruncate" else ("sync", None)
            yield Call(float(time), name, (Path(texts[0][1].decode()),), number=length)
        elif name != "openat" or "O_CREAT" in arguments:
            folder, paths = Path(), []
            for mark, text in texts:
                if mark == "<":
                    folder = Path(text.decode())
                else:
                    paths.append(folder / text.decode())
            name = re.sub("at2?$", "", name).replace("rmdir", "unlink")
            yield Call(float(time), name, tuple(paths), number=0 if "O_TRUNC" in arguments else None)


class File:
    def __init__(self, content=b""):
        self.synced, self.pending, self.length = bytearray(content), [], len(content)

    def write(self, offset, data):
        offset = self.length if offset is None else offset
        self.pending.append((offset, data))
        self.length = max(self.length, offset + len(data))

    def truncate(self, length):
        self.pending.append((length, None))
        self.length = length

    def sync(self):
        self.synced, self.pending = self.after(None), []

    def after(self, luck):
        content = self.synced.copy()
        for offset, data in self.pending:
            if data is None and (luck is None or luck.keeps()):
                content = content[:offset].ljust(offset, b"\0")
            elif data is not None:
                for start, part in [(offset, data)] if luck is None else luck.remains(offset, data):
                    content.extend(bytes(max(start - len(content), 0)))
                    content[start : start + len(part)] = part
        return content

    def save(self, path, luck):
        path.write_bytes(self.after(luck))


class Folder:
    def __init__(self, path=None):
        found = path.iterdir() if path else ()
        self.names = {it.name: Folder(it) if it.is_dir() else File(it.read_bytes()) for it in found}
        self.sync()

    def change(self, names):
        """One atomic change. None removes a name."""
        self.names |= names
        self.pending.append(names)

    def sync(self):
        self.synced, self.pending = dict(self.names), []

    def save(self, path, luck):
        names = dict(self.synced)
        for change in self.pending:
            if luck is None or luck.keeps():
                names |= change
        path.mkdir()
        for name in filter(names.get, names):
            names[name].save(path / name, luck)


class Luck:
    """What one cut leaves of the writes that were not synced."""

    def __init__(self, random):
        self._random, self._share = random, random.choice([0, 0.5, 0.9, 0.99])

    def keeps(self):
        return self._random.random() < self._share

    def remains(self, offset, data):
        if self.keeps():
            yield offset, data
        elif self._share and self._random.random() < 0.5:
            for edge in range(offset - offset % SECTOR, offset + len(data), SECTOR):
                part = data[max(edge - offset, 0) : edge + SECTOR - offset]
                if fate := self._random.choice([None, "new", "garbage"]):
                    yield max(edge, offset), part if fate == "new" else self._random.randbytes(len(part))


class Disk:
    """Make it before the process starts. All that is under `root` then counts as synced."""

    def __init__(self, root):
        self.root, self.top = root, Folder(root)

    def _find(self, path):
        found = self.top
        for name in path.relative_to(self.root).parts:
            found = found.names.get(name)
        return found

    def holds(self, call):
        return call.paths[0].is_relative_to(self.root)

    def play(self, call):
        path = call.paths[0]
        if call.name == "write":
            self._find(path).write(call.number, call.data)
        elif call.name == "sync":
            self._find(path).sync()
        elif call.name == "rename":
            assert call.paths[1].parent == path.parent
            self._find(path.parent).change({path.name: None, call.paths[1].name: self._find(path)})
        elif call.name == "unlink":
            self._find(path.parent).change({path.name: None})
        elif self._find(path) is None:
            self._find(path.parent).change({path.name: Folder() if call.name == "mkdir" else File()})
        elif call.number is not None:
            self._find(path).truncate(call.number)

    def cut(self, target, random=None):
        """Writes out what a power cut would leave now; without `random`, all that was written."""
        self.top.save(target, random and Luck(random))
