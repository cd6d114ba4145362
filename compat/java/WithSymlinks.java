import java.util.Arrays;

import org.apache.hadoop.fs.FileSystem;

/** Runs the main class that is its first argument with symlinks enabled, which no setting can do. */
public class WithSymlinks {
  public static void main(String[] args) throws ReflectiveOperationException {
    FileSystem.enableSymlinks();
    Object rest = Arrays.copyOfRange(args, 1, args.length);
    Class.forName(args[0]).getMethod("main", String[].class).invoke(null, rest);
  }
}
