import java.io.PrintStream;
import java.util.ArrayList;
import java.util.List;
import java.util.Scanner;

import org.apache.hadoop.hive.conf.HiveConf;
import org.apache.hadoop.hive.ql.DriverFactory;
import org.apache.hadoop.hive.ql.IDriver;
import org.apache.hadoop.hive.ql.session.SessionState;

/**
 * Has Hive run each line of input as SQL, with the metastore in this process. The rows of each
 * answer, and then a line with a full stop, go to file descriptor 3.
 */
public class HiveSql {
  public static void main(String[] unused) throws Exception {
    PrintStream answers = new PrintStream("/dev/fd/3");
    HiveConf conf = new HiveConf();
    SessionState session = SessionState.start(conf);
    for (Scanner statements = new Scanner(System.in); statements.hasNextLine(); ) {
      try (IDriver driver = DriverFactory.newDriver(conf)) {
        driver.run(statements.nextLine());
        for (List<String> rows = new ArrayList<>(); driver.getResults(rows); rows.clear()) {
          rows.forEach(answers::println);
        }
      } catch (Exception e) {
        e.printStackTrace();
        System.exit(1); // Hive's threads would keep the JVM alive.
      }
      answers.println(".");
    }
    session.close();
  }
}
