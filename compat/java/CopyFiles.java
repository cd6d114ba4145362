import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Paths;

import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;

/**
 * Runs one command with whichever Hadoop client is on the class path.
 *
 * <pre>
 * put TARGET FIRST SECOND   writes one local file, appends another, and renames the result
 * get DIR LOCAL             copies each file of a directory, reading its second half first
 * remove PATH               deletes recursively
 * </pre>
 */
public class CopyFiles {
  public static void main(String[] args) throws IOException {
    try (FileSystem fs = FileSystem.get(new Configuration())) {
      Path path = new Path(args[1]);
      switch (args[0]) {
        case "put" -> put(fs, path, args[2], args[3]);
        case "get" -> get(fs, path, args[2]);
        case "remove" -> require(fs.delete(path, true), "delete");
        default -> throw new IllegalArgumentException(args[0]);
      }
    }
  }

  private static void put(FileSystem fs, Path target, String first, String second)
      throws IOException {
    Path partial = target.suffix(".partial");
    try (OutputStream out = fs.create(partial)) {
      Files.copy(Paths.get(first), out);
    }
    try (OutputStream out = fs.append(partial)) {
      Files.copy(Paths.get(second), out);
    }
    require(fs.rename(partial, target), "rename");
  }

  private static void get(FileSystem fs, Path dir, String local) throws IOException {
    for (FileStatus status : fs.listStatus(dir)) {
      byte[] content = new byte[(int) status.getLen()];
      int half = content.length / 2;
      try (FSDataInputStream in = fs.open(status.getPath())) {
        in.readFully(half, content, half, content.length - half);
        in.readFully(content, 0, half);
      }
      Files.write(Paths.get(local, status.getPath().getName()), content);
    }
  }

  private static void require(boolean result, String call) throws IOException {
    if (!result) {
      throw new IOException(call + " answered false");
    }
  }
}
