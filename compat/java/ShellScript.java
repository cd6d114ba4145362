import java.io.BufferedReader;
import java.io.ByteArrayOutputStream;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.util.Base64;

import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FsShell;
import org.apache.hadoop.util.ToolRunner;

/**
 * Runs many `hdfs dfs` commands in one JVM. Each line of input is a command, its arguments
 * separated by tabs. Each line of output is that command's exit code, standard output and standard
 * error, the last two in base 64.
 */
public class ShellScript {
  public static void main(String[] unused) throws Exception {
    PrintStream results = System.out;
    Base64.Encoder base64 = Base64.getEncoder();
    BufferedReader script =
        new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line; (line = script.readLine()) != null; ) {
      ByteArrayOutputStream out = new ByteArrayOutputStream();
      ByteArrayOutputStream err = new ByteArrayOutputStream();
      System.setOut(new PrintStream(out, true, StandardCharsets.UTF_8));
      System.setErr(new PrintStream(err, true, StandardCharsets.UTF_8));
      int code = ToolRunner.run(new Configuration(), new FsShell(), line.split("\t"));
      results.printf(
          "%d,%s,%s%n",
          code & 0xff,
          base64.encodeToString(out.toByteArray()),
          base64.encodeToString(err.toByteArray()));
    }
    results.flush();
    System.exit(0);
  }
}
