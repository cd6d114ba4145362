import static org.apache.spark.sql.functions.col;
import static org.apache.spark.sql.functions.count;
import static org.apache.spark.sql.functions.max;
import static org.apache.spark.sql.functions.sum;

import org.apache.spark.sql.Dataset;
import org.apache.spark.sql.Row;
import org.apache.spark.sql.SparkSession;

/**
 * An ordinary Spark job: it turns a CSV file of sales into Parquet partitioned by region, and
 * prints a report from the Parquet. Its arguments are the two paths.
 */
public class SalesReport {
  public static void main(String[] args) {
    SparkSession spark = SparkSession.builder().appName("SalesReport").getOrCreate();
    Dataset<Row> sales = spark.read().schema("id LONG, region STRING, cents LONG, note STRING").csv(args[0]);

    // The first write leaves something for the second to replace.
    sales.limit(10).write().partitionBy("region").parquet(args[1]);
    sales.write().mode("overwrite").partitionBy("region").parquet(args[1]);

    Dataset<Row> report =
        spark.read().parquet(args[1])
            .groupBy("region")
            .agg(count("*"), sum(col("id").multiply(col("cents"))), max("note"))
            .orderBy("region");
    for (Row row : report.collectAsList()) {
      System.out.println(row.mkString(" "));
    }
    spark.stop();
  }
}
