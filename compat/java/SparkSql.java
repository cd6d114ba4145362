import java.io.PrintStream;
import java.util.Scanner;

import org.apache.spark.sql.Row;
import org.apache.spark.sql.SparkSession;

/**
 * Has Spark run each line of input as SQL. The rows of each answer, and then a line with a full
 * stop, go to file descriptor 3.
 */
public class SparkSql {
  public static void main(String[] unused) throws Exception {
    PrintStream answers = new PrintStream("/dev/fd/3");
    try (SparkSession spark = SparkSession.builder().appName("SparkSql").getOrCreate()) {
      for (Scanner statements = new Scanner(System.in); statements.hasNextLine(); ) {
        for (Row row : spark.sql(statements.nextLine()).collectAsList()) {
          answers.println(row.mkString(" "));
        }
        answers.println(".");
      }
    }
  }
}
