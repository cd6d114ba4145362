import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStream;
import java.io.InputStreamReader;
import java.io.OutputStream;
import java.net.URI;
import java.nio.file.Files;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;

/**
 * Writes and reads small files with Hadoop's client, at its default settings. job.go describes a
 * job and the files' contents.
 *
 * <p>Arguments: the file of contents, its number of starts, and its stride. Each line of input is a
 * job: "write|read URL DIR SIZE NANOS", then "FIRST END" for each thread. The answer is a line
 * "FILES NANOS" for each thread. Any failure ends the program.
 */
public class Driver {
  private record Contents(byte[] bytes, long starts, long stride) {
    int start(long file) {
      return (int) (file * stride % starts);
    }
  }

  private record Job(
      FileSystem fs, Contents contents, boolean writing, String dir, int size, long length, int threads) {

    String run(int thread, int first, int end, long began) throws IOException {
      byte[] buffer = new byte[size + 1]; // with room to see that a file is too long
      int files = 0;
      long elapsed = 0;
      for (int n = first; elapsed < length; n++) {
        if (!writing) {
          n %= end;
        }
        Path path = new Path(dir + "/" + thread + "/" + n);
        int start = contents.start((long) n * threads + thread);
        if (writing) {
          write(path, start);
        } else {
          read(path, start, buffer);
        }
        files++;
        elapsed = System.nanoTime() - began;
      }
      return files + " " + elapsed;
    }

    private void write(Path path, int start) throws IOException {
      try (OutputStream out = fs.create(path)) {
        out.write(contents.bytes(), start, size);
      }
    }

    private void read(Path path, int start, byte[] buffer) throws IOException {
      try (InputStream in = fs.open(path)) {
        int got = in.readNBytes(buffer, 0, buffer.length);
        if (!Arrays.equals(buffer, 0, got, contents.bytes(), start, start + size)) {
          throw new IOException(path + " has the wrong contents");
        }
      }
    }
  }

  public static void main(String[] args) {
    try {
      byte[] bytes = Files.readAllBytes(java.nio.file.Path.of(args[0]));
      serve(new Contents(bytes, Long.parseLong(args[1]), Long.parseLong(args[2])));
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
      int[] spans = Arrays.stream(words).skip(5).mapToInt(Integer::parseInt).toArray();
      FileSystem fs = FileSystem.get(URI.create(words[1]), conf); // one for each URL, and kept
      Job job =
          new Job(
              fs, contents, words[0].equals("write"), words[2], Integer.parseInt(words[3]),
              Long.parseLong(words[4]), spans.length / 2);

      List<Future<String>> tallies = new ArrayList<>();
      long began = System.nanoTime();
      for (int i = 0; i < job.threads(); i++) {
        int thread = i;
        tallies.add(pool.submit(() -> job.run(thread, spans[2 * thread], spans[2 * thread + 1], began)));
      }
      for (Future<String> tally : tallies) {
        System.out.println(tally.get());
      }
    }
  }
}
