"""Does what CopyFiles.java does, with hdfs-native."""

import pathlib
import posixpath
import sys

from hdfs_native import Client, WriteOptions


def put(client, target, first, second):
    partial = target + ".partial"
    client.mkdirs(posixpath.dirname(target), 0o755, True)
    with client.create(partial, WriteOptions()) as out:
        out.write(pathlib.Path(first).read_bytes())
    with client.append(partial) as out:
        out.write(pathlib.Path(second).read_bytes())
    client.rename(partial, target, False)


def get(client, source, local):
    for status in client.list_status(source, False):
        with client.read(status.path) as reader:
            half = status.length // 2
            tail = reader.read_range(half, status.length - half)
            head = reader.read_range(0, half)
        pathlib.Path(local, posixpath.basename(status.path)).write_bytes(head + tail)


def remove(client, path):
    if not client.delete(path, True):
        sys.exit(f"{path} was not deleted")


command, *args = sys.argv[1:]
{"put": put, "get": get, "remove": remove}[command](Client(), *args)
