import java.io.File;
import java.io.IOException;
import java.io.PrintStream;
import java.lang.reflect.Field;
import java.util.Arrays;
import java.util.Random;
import java.util.Scanner;

import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.HConstants;
import org.apache.hadoop.hbase.LocalHBaseCluster;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptorBuilder;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.ResultScanner;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;
import org.apache.hadoop.hbase.util.Bytes;
import org.apache.hadoop.hbase.wal.WAL;
import org.apache.hadoop.hbase.zookeeper.MiniZooKeeperCluster;

/**
 * Runs HBase's master, a region server and ZooKeeper, and takes a command on each line of input.
 * The lines of each answer, and then a full stop, go to file descriptor 3.
 *
 * <ul>
 *   <li>"create" makes the table.
 *   <li>"writer" names the class of the stream that the region server's log is written to.
 *   <li>"put FROM TO" puts those rows, less the last.
 *   <li>"roll" has the region server go on to a new file of its log.
 *   <li>"write FROM TO" is "put", but after answering it goes on putting the rows that follow,
 *       printing how many the table has as each is acknowledged.
 *   <li>"count" checks that the rows are numbered from 0 and hold what was put, and counts them.
 * </ul>
 */
public class HBaseRows {
  private static final TableName TABLE = TableName.valueOf("rows");
  private static final byte[] FAMILY = Bytes.toBytes("f");
  private static final int MAX_ROWS = 10_000;

  public static void main(String[] unused) {
    try {
      serve(new PrintStream("/dev/fd/3"));
    } catch (Throwable e) {
      e.printStackTrace();
      Runtime.getRuntime().halt(1); // The servers' threads would keep the JVM alive.
    }
  }

  private static void serve(PrintStream answers) throws Exception {
    Configuration conf = HBaseConfiguration.create();
    int port = new MiniZooKeeperCluster(conf).startup(new File("zookeeper"));
    conf.setInt(HConstants.ZOOKEEPER_CLIENT_PORT, port);
    LocalHBaseCluster cluster = new LocalHBaseCluster(conf, 1, 1);
    cluster.startup();

    try (Connection connection = ConnectionFactory.createConnection(conf);
        Table table = connection.getTable(TABLE)) {
      for (Scanner commands = new Scanner(System.in); commands.hasNext(); answers.println(".")) {
        switch (commands.next()) {
          case "create" -> connection.getAdmin().createTable(
              TableDescriptorBuilder.newBuilder(TABLE)
                  .setColumnFamily(ColumnFamilyDescriptorBuilder.of(FAMILY))
                  .build());
          case "writer" -> answers.println(streamOf(logOf(cluster)));
          case "put" -> put(table, commands.nextInt(), commands.nextInt());
          case "roll" -> logOf(cluster).rollWriter(true);
          case "write" -> write(table, commands.nextInt(), commands.nextInt(), answers);
          case "count" -> answers.println(count(table));
          default -> throw new IllegalArgumentException("unknown command");
        }
      }
    }
  }

  private static WAL logOf(LocalHBaseCluster cluster) {
    return cluster.getRegionServer(0).getRegions(TABLE).get(0).getWAL();
  }

  private static void put(Table table, int from, int to) throws IOException {
    for (int row = from; row < to; row++) {
      table.put(new Put(Bytes.toBytes(row)).addColumn(FAMILY, FAMILY, value(row)));
    }
  }

  private static void write(Table table, int from, int to, PrintStream answers) throws IOException {
    put(table, from, to);
    answers.println(".");
    for (int row = to; row < MAX_ROWS; row++) {
      put(table, row, row + 1);
      answers.println(row + 1);
    }
  }

  private static int count(Table table) throws IOException {
    int row = 0;
    try (ResultScanner results = table.getScanner(FAMILY)) {
      for (Result result : results) {
        if (Bytes.toInt(result.getRow()) != row || !Arrays.equals(result.value(), value(row))) {
          throw new IOException("row " + row + " is missing or wrong; in its place is " + result);
        }
        row++;
      }
    }
    return row;
  }

  /** Most values are within a few chunks, and every 32nd is longer than a usual packet. */
  private static byte[] value(int row) {
    Random random = new Random(row);
    byte[] value = new byte[random.nextInt(2_000) + (row % 32 == 0 ? 100_000 : 1)];
    random.nextBytes(value);
    return value;
  }

  private static String streamOf(WAL log) throws ReflectiveOperationException {
    return field(field(log, "writer"), "output").getClass().getSimpleName();
  }

  private static Object field(Object of, String name) throws ReflectiveOperationException {
    for (Class<?> type = of.getClass(); type != null; type = type.getSuperclass()) {
      for (Field field : type.getDeclaredFields()) {
        if (field.getName().equals(name)) {
          field.setAccessible(true);
          return field.get(of);
        }
      }
    }
    throw new NoSuchFieldException(of.getClass() + " has no " + name);
  }
}
