import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.net.URI;
import java.nio.file.Files;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.EnumSet;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.ThreadLocalRandom;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;

/**
 * Writes and reads large files with Hadoop's client, at its default settings. job.go describes a
 * job and the files' contents.
 *
 * <p>Arguments: the file of contents, its period and stride, the bytes to compare of each read, and
 * the size of a block. Each line of input is a job: "OP URL DIR THREADS FILES REPLICAS PIECE SIZE
 * NANOS". The answer is a line with the bytes moved. Any failure ends the program.
 */
public class Driver {
  private record Contents(byte[] bytes, long period, long stride, int sample, long blockSize) {
    int start(int file, long offset) {
      return (int) ((file * stride + offset) % period);
    }
  }

  private record Job(
      FileSystem fs, Contents contents, String op, String dir, short replicas, int piece, long size, long end) {

    long run(int file) throws IOException {
      Path path = new Path(dir + "/" + file);
      return switch (op) {
        case "write", "synced", "hflush" -> write(path, file);
        case "read" -> read(path, file);
        case "random" -> readAtRandom(path, file);
        default -> throw new IllegalArgumentException("unknown operation " + op);
      };
    }

    private boolean hasTime() {
      return end - System.nanoTime() > 0;
    }

    private long write(Path path, int file) throws IOException {
      EnumSet<CreateFlag> flags = EnumSet.of(CreateFlag.CREATE);
      if (op.equals("synced")) {
        flags.add(CreateFlag.SYNC_BLOCK);
      }
      boolean flushing = op.equals("hflush");
      long moved = 0;
      try (FSDataOutputStream out =
          fs.create(path, FsPermission.getFileDefault(), flags, piece, replicas, contents.blockSize(), null)) {
        do {
          out.write(contents.bytes(), contents.start(file, moved), piece);
          moved += piece;
          if (flushing) {
            out.hflush();
          }
        } while (flushing ? hasTime() : moved < size);
      }
      return moved;
    }

    private long read(Path path, int file) throws IOException {
      byte[] buffer = new byte[piece];
      long moved = 0;
      while (hasTime()) {
        try (FSDataInputStream in = fs.open(path)) {
          long offset = 0;
          for (int n; hasTime() && (n = in.read(buffer)) > 0; offset += n) {
            compare(buffer, n, file, offset);
          }
          moved += offset;
        }
      }
      return moved;
    }

    private long readAtRandom(Path path, int file) throws IOException {
      byte[] buffer = new byte[piece];
      long moved = 0;
      try (FSDataInputStream in = fs.open(path)) {
        for (; hasTime(); moved += piece) {
          long offset = ThreadLocalRandom.current().nextLong(size - piece);
          in.readFully(offset, buffer);
          compare(buffer, piece, file, offset);
        }
      }
      return moved;
    }

    private void compare(byte[] buffer, int length, int file, long offset) throws IOException {
      int n = Math.min(length, contents.sample());
      int start = contents.start(file, offset);
      if (!Arrays.equals(buffer, 0, n, contents.bytes(), start, start + n)) {
        throw new IOException(dir + "/" + file + " has the wrong contents from offset " + offset + " on");
      }
    }
  }

  public static void main(String[] args) {
    try {
      byte[] bytes = Files.readAllBytes(java.nio.file.Path.of(args[0]));
      long[] n = Arrays.stream(args).skip(1).mapToLong(Long::parseLong).toArray();
      serve(new Contents(bytes, n[0], n[1], (int) n[2], n[3]));
      System.exit(0);
    } catch (Exception e) {
      e.printStackTrace();
      System.exit(1);
    }
  }

  private static void serve(Contents contents) throws Exception {
    Configuration conf = new Configuration();
    ExecutorService pool = Executors.newCachedThreadPool();
    BufferedReader in = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = in.readLine()) != null; ) {
      String[] words = line.split(" ");
      long[] n = Arrays.stream(words).skip(3).mapToLong(Long::parseLong).toArray();
      long threads = n[0];
      long files = n[1];
      FileSystem fs = FileSystem.get(URI.create(words[1]), conf); // one for each URL, and kept
      Job job = new Job(fs, contents, words[0], words[2], (short) n[2], (int) n[3], n[4], System.nanoTime() + n[5]);

      List<Future<Long>> tallies = new ArrayList<>();
      for (int i = 0; i < threads; i++) {
        int file = (int) (i % files);
        tallies.add(pool.submit(() -> job.run(file)));
      }
      long moved = 0;
      for (Future<Long> tally : tallies) {
        moved += tally.get();
      }
      System.out.println(moved);
    }
  }
}
