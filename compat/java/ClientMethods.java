import java.lang.reflect.Method;

import org.apache.hadoop.hdfs.protocol.proto.ClientNamenodeProtocolProtos.ClientNamenodeProtocol;
import org.apache.hadoop.util.VersionInfo;

/** Prints the version of the Hadoop on the class path, and its methods of ClientProtocol. */
public class ClientMethods {
  public static void main(String[] unused) {
    System.out.println(VersionInfo.getVersion());
    for (Method method : ClientNamenodeProtocol.BlockingInterface.class.getMethods()) {
      System.out.println(method.getName());
    }
  }
}
