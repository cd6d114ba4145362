"""Does what CopyFiles.java does, over WebHDFS with fsspec or HdfsCLI, and checks their other calls."""

import pathlib
import posixpath
import sys
from collections.abc import Callable

import fsspec
import hdfs


def expect(got: object, want: object) -> None:
    if got != want:
        sys.exit(f"got {got!r}, want {want!r}")


def expect_error(kind: type[Exception], text: str, call: Callable[[], object]) -> None:
    try:
        call()
    except kind as error:
        if text not in str(error):
            raise
    else:
        sys.exit(f"no {kind.__name__} with {text!r}")


class Fsspec:
    def __init__(self, addr: str, user: str) -> None:
        self.addr, self.user = addr, user
        host, port = addr.rsplit(":", 1)
        self.fs = fsspec.filesystem("webhdfs", host=host, port=int(port), user=user)

    def put(self, target: str, first: str, second: str) -> None:
        partial = target + ".partial"
        self.fs.makedirs(posixpath.dirname(target), exist_ok=True)
        # fsspec appends each piece. Its own mode "ab" fails before it sends a byte.
        with self.fs.open(partial, "wb", block_size=1 << 19) as out:
            for local in (first, second):
                out.write(pathlib.Path(local).read_bytes())
        self.fs.mv(partial, target)

    def get(self, source: str, local: str) -> None:
        for entry in self.fs.ls(source, detail=True):
            half = entry["size"] // 2
            tail = self.fs.cat_file(entry["name"], start=half)
            head = self.fs.cat_file(entry["name"], end=half)
            pathlib.Path(local, posixpath.basename(entry["name"])).write_bytes(head + tail)

    def remove(self, path: str) -> None:
        self.fs.rm(path)

    def check(self, root: str) -> None:
        fs, file = self.fs, root + "/year=2026/a b"
        fs.pipe_file(file, b"hello")
        with fs.transaction, fs.open(root + "/committed", "wb") as out:
            out.write(b"all")
        expect(fs.find(root), [root + "/committed", file])
        expect(fs.glob(root + "/*/a*"), [file])
        expect(fs.content_summary(root)["length"], 8)
        fs.chmod(file, "600")
        fs.set_replication(file, 2)
        info = fs.info(file)
        expect((info["owner"], info["permission"], info["replication"]), (self.user, "600", 2))
        expect(fs.ukey(file)["length"], 28)
        expect(fs.home_directory(), "/user/" + self.user)
        expect_error(FileNotFoundError, "absent", lambda: fs.info(root + "/absent"))
        fs.chmod(root, "755")
        expect_error(PermissionError, "Permission denied", lambda: Fsspec(self.addr, "stranger").fs.mkdir(root + "/theirs"))
        fs.rm(root, recursive=True)
        expect(fs.exists(root), False)


class HdfsCLI:
    def __init__(self, addr: str, user: str) -> None:
        self.addr, self.user = addr, user
        self.client = hdfs.InsecureClient("http://" + addr, user=user)

    def put(self, target: str, first: str, second: str) -> None:
        partial = target + ".partial"
        self.client.upload(partial, first)
        with self.client.write(partial, append=True) as out:
            out.write(pathlib.Path(second).read_bytes())
        self.client.rename(partial, target)

    def get(self, source: str, local: str) -> None:
        for name, status in self.client.list(source, status=True):
            path, half = posixpath.join(source, name), status["length"] // 2
            with self.client.read(path, offset=half) as tail, self.client.read(path, length=half) as head:
                pathlib.Path(local, name).write_bytes(head.read() + tail.read())

    def remove(self, path: str) -> None:
        expect(self.client.delete(path), True)

    def check(self, root: str) -> None:
        client, file = self.client, root + "/year=2026/a b"
        client.write(file, b"hello", permission="640")
        expect_error(hdfs.HdfsError, "already exists", lambda: client.write(file, b"again"))
        client.write(file, b"again", overwrite=True)
        expect(list(client.walk(root)), [(root, ["year=2026"], []), (root + "/year=2026", [], ["a b"])])
        expect(client.content(root)["length"], 5)
        client.set_times(file, modification_time=1000)
        client.set_permission(file, "600")
        status = client.status(file)
        expect((status["owner"], status["permission"], status["modificationTime"]), (self.user, "600", 1000))
        client.set_acl(file, "user:guest:r--", clear=False)
        expect(client.acl_status(file)["entries"], ["user:guest:r--", "group::---"])
        expect(client.checksum(file)["length"], 28)
        expect(client.resolve("relative"), f"/user/{self.user}/relative")
        expect(client.status(root + "/absent", strict=False), None)
        client.set_permission(root, "755")
        expect_error(hdfs.HdfsError, "Permission denied", lambda: HdfsCLI(self.addr, "stranger").client.makedirs(root + "/theirs"))
        expect_error(hdfs.HdfsError, "non empty", lambda: client.delete(root))
        expect(client.delete(root, recursive=True), True)


library, addr, user, command, *args = sys.argv[1:]
getattr({"fsspec": Fsspec, "HdfsCLI": HdfsCLI}[library](addr, user), command)(*args)
