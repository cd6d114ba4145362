import javassist.ClassPool;
import javassist.CtClass;

/**
 * Writes a patch for the JDK to the folder that is its argument. A JVM started with
 * `--patch-module java.base=FOLDER` listens on loopback where it is asked to listen on every
 * address. MapReduce's application master and shuffle service have no setting for that.
 */
public class LoopbackOnly {
  public static void main(String[] args) throws Exception {
    CtClass net = ClassPool.getDefault().get("sun.nio.ch.Net");
    net.getMethod("bind", "(Ljava/net/ProtocolFamily;Ljava/io/FileDescriptor;Ljava/net/InetAddress;I)V")
        .insertBefore("if ($3.isAnyLocalAddress()) $3 = java.net.InetAddress.getLoopbackAddress();");
    net.writeFile(args[0]);
  }
}
