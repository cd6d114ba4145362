import java.io.IOException;

import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DFSInputStream;
import org.apache.hadoop.hdfs.client.HdfsDataInputStream;
import org.apache.hadoop.net.unix.DomainSocket;

/** A RemoteClient that tells how it reads from a datanode on its own machine. */
public class LocalClient extends RemoteClient {
  private long shortCircuitBytes;

  public static void main(String[] unused) throws IOException {
    if (DomainSocket.getLoadingFailureReason() != null) {
      throw new IOException(DomainSocket.getLoadingFailureReason());
    }
    listen(LocalClient::new);
  }

  @Override
  byte[] run(String[] words) throws Exception {
    switch (words[0]) {
      case "read" -> {
        try (HdfsDataInputStream in = (HdfsDataInputStream) fs.open(new Path(words[1]))) {
          byte[] bytes = in.readAllBytes();
          shortCircuitBytes = in.getReadStatistics().getTotalShortCircuitBytesRead();
          return bytes;
        }
      }
      case "shortCircuitBytes" -> {
        return text(shortCircuitBytes);
      }
      case "staleReplicas" -> {
        long[] stale = {0};
        fs.getClient().getClientContext().getShortCircuitCache().accept(
            (mmaps, replicas, failed, evictable, mapped) ->
                stale[0] = replicas.values().stream().filter(r -> !r.getSlot().isValid()).count());
        return text(stale[0]);
      }
      case "forbidTcp" -> DFSInputStream.tcpReadsDisabledForTesting = Boolean.parseBoolean(words[1]);
      default -> {
        return super.run(words);
      }
    }
    return NOTHING;
  }
}
