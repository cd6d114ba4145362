import org.apache.spark.sql.Row;
import org.apache.spark.sql.SparkSession;
import org.apache.spark.sql.streaming.Trigger;

/**
 * A streaming query with state: it copies each visitor named in the files of DIR/in to Parquet in
 * DIR/out, the first time only. With the arguments "DIR follow" it runs for ever. With "DIR finish"
 * it takes the files that are there, and prints what DIR/out then holds.
 */
public class FirstSightings {
  public static void main(String[] args) throws Exception {
    String dir = args[0];
    boolean follow = args[1].equals("follow");
    try (SparkSession spark = SparkSession.builder().appName("FirstSightings").getOrCreate()) {
      spark.readStream().schema("visitor STRING, day INT").option("maxFilesPerTrigger", 1).csv(dir + "/in")
          .dropDuplicates("visitor")
          .writeStream()
          .option("checkpointLocation", dir + "/checkpoint")
          .trigger(follow ? Trigger.ProcessingTime(100) : Trigger.AvailableNow())
          .start(dir + "/out")
          .awaitTermination();
      for (Row row : spark.read().parquet(dir + "/out").orderBy("visitor").collectAsList()) {
        System.out.println(row.mkString(" "));
      }
    }
  }
}
