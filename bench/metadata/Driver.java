import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintWriter;
import java.net.URI;
import java.security.PrivilegedExceptionAction;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicBoolean;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.security.UserGroupInformation;

/**
 * Does the load generator's operations with Hadoop's client, at its default settings. The type
 * load.Delegate describes the input and output. The argument is the user to act as. Any failure
 * ends the program.
 */
public class Driver {
  private record Action(String op, Path path, long number, String text) {
    static Action parse(String line) {
      String[] words = line.split(" ", -1);
      return new Action(words[0], new Path(words[1]), Long.parseLong(words[2]), words[3]);
    }

    /** Returns whether the answer was right. */
    boolean perform(FileSystem fs, FileSystem superuser) throws IOException {
      switch (op) {
        case "locate": return fs.getFileBlockLocations(path, 0, 1L << 30).length == 0;
        case "stat": return ((HdfsFileStatus) fs.getFileStatus(path)).getFileId() == number;
        case "list": return fs.listStatus(path).length >= number;
        case "listFile": return fs.listStatus(path).length == 1;
        case "create": fs.create(path, false).close(); return true;
        case "mkdir": return fs.mkdirs(path);
        case "rename": return fs.rename(path, new Path(text));
        case "delete": return fs.delete(path, false);
        case "chmod": fs.setPermission(path, new FsPermission((short) number)); return true;
        case "chown": superuser.setOwner(path, null, text); return true;
        case "replicate": return fs.setReplication(path, (short) number);
        default: throw new IOException("unknown operation " + op);
      }
    }
  }

  private final Configuration conf = new Configuration();
  private final ExecutorService pool = Executors.newCachedThreadPool();
  private final BufferedReader in = new BufferedReader(new InputStreamReader(System.in));
  private final PrintWriter out = new PrintWriter(System.out);
  private final Map<String, FileSystem> clients = new HashMap<>();
  private final String user;

  private Driver(String user) {
    this.user = user;
  }

  public static void main(String[] args) {
    try {
      Driver driver = new Driver(args[0]);
      for (String line; (line = driver.in.readLine()) != null; ) {
        String[] words = line.split(" ");
        driver.round(URI.create("hdfs://" + words[0]), Integer.parseInt(words[1]), Long.parseLong(words[2]));
      }
      Runtime.getRuntime().halt(0); // Closing the clients would wait for servers that have gone.
    } catch (Exception e) {
      e.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
  }

  /** Each thread logs in by itself, and so has its own connection, as a task of a job does. */
  private FileSystem client(URI uri, int thread) throws Exception {
    String key = uri + " " + thread;
    if (!clients.containsKey(key)) {
      PrivilegedExceptionAction<FileSystem> connect = () -> FileSystem.get(uri, conf);
      clients.put(key, UserGroupInformation.createRemoteUser(user).doAs(connect));
    }
    return clients.get(key);
  }

  private void round(URI uri, int threads, long length) throws Exception {
    FileSystem superuser = FileSystem.get(uri, conf);
    List<Action[]> plans = new ArrayList<>();
    for (int thread = 0; thread < threads; thread++) {
      Action[] plan = new Action[Integer.parseInt(in.readLine())];
      for (int i = 0; i < plan.length; i++) {
        plan[i] = Action.parse(in.readLine());
      }
      plans.add(plan);
      client(uri, thread).getFileStatus(new Path("/")); // An idle connection has been closed.
    }
    out.println("ready");
    out.flush();
    in.readLine();

    AtomicBoolean exhausted = new AtomicBoolean();
    List<Future<long[]>> running = new ArrayList<>();
    long began = System.nanoTime();
    for (int thread = 0; thread < threads; thread++) {
      FileSystem fs = client(uri, thread);
      Action[] plan = plans.get(thread);
      running.add(pool.submit(() -> work(plan, fs, superuser, began + length, exhausted)));
    }
    List<long[]> latencies = new ArrayList<>();
    for (Future<long[]> thread : running) {
      latencies.add(thread.get());
    }
    out.println(System.nanoTime() - began);
    for (long[] thread : latencies) {
      out.println(thread.length);
      Arrays.stream(thread).forEach(out::println);
    }
    out.flush();
  }

  private static long[] work(Action[] plan, FileSystem fs, FileSystem superuser, long end, AtomicBoolean exhausted)
      throws IOException {
    long[] latencies = new long[plan.length];
    int done = 0;
    for (long now; done < plan.length && !exhausted.get() && (now = System.nanoTime()) - end < 0; done++) {
      if (!plan[done].perform(fs, superuser)) {
        throw new IOException("wrong reply to " + plan[done]);
      }
      latencies[done] = System.nanoTime() - now;
    }
    exhausted.set(true);
    return Arrays.copyOf(latencies, done);
  }
}
