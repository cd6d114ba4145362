import java.io.BufferedReader;
import java.io.ByteArrayOutputStream;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.security.PrivilegedExceptionAction;
import java.util.Arrays;
import java.util.Base64;

import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.FsShell;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.tools.DFSAdmin;
import org.apache.hadoop.hdfs.tools.DFSHAAdmin;
import org.apache.hadoop.hdfs.tools.DFSck;
import org.apache.hadoop.hdfs.tools.ECAdmin;
import org.apache.hadoop.hdfs.tools.GetGroups;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.util.Tool;
import org.apache.hadoop.util.ToolRunner;

/**
 * Runs many `hdfs` commands in one JVM. Each line of input is a user, a subcommand of `hdfs` and
 * its arguments, separated by tabs. The user is a name, under Kerberos a ticket cache, or empty for
 * the JVM's own. Each line of output is that command's exit code, standard output and standard
 * error, the last two in base 64.
 */
public class Tools {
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
      int code = run(line.split("\t", -1));
      results.printf(
          "%d,%s,%s%n",
          code & 0xff,
          base64.encodeToString(out.toByteArray()),
          base64.encodeToString(err.toByteArray()));
      results.flush();
    }
    System.exit(0);
  }

  private static int run(String[] words) {
    String[] args = Arrays.copyOfRange(words, 2, words.length);
    try {
      UserGroupInformation user = user(words[0]);
      try {
        return user.doAs(
            (PrivilegedExceptionAction<Integer>) () -> ToolRunner.run(tool(words[1]), args));
      } finally {
        FileSystem.closeAllForUGI(user);
      }
    } catch (Exception e) { // as a JVM ends when main throws
      e.printStackTrace();
      return 1;
    }
  }

  private static UserGroupInformation user(String name) throws Exception {
    if (name.isEmpty()) {
      return UserGroupInformation.getLoginUser();
    }
    return UserGroupInformation.isSecurityEnabled()
        ? UserGroupInformation.getUGIFromTicketCache(name, null)
        : UserGroupInformation.createRemoteUser(name);
  }

  private static Tool tool(String name) throws Exception {
    return switch (name) {
      case "dfs" -> new FsShell(new Configuration());
      case "dfsadmin" -> new DFSAdmin();
      case "haadmin" -> new DFSHAAdmin();
      case "ec" -> new ECAdmin(new HdfsConfiguration());
      case "groups" -> new GetGroups(new HdfsConfiguration());
      case "fsck" -> new DFSck(new HdfsConfiguration());
      default -> throw new IllegalArgumentException("hdfs has no subcommand " + name);
    };
  }
}
