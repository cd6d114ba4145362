import java.io.File;
import java.io.PrintStream;
import java.util.jar.JarFile;
import java.util.zip.ZipEntry;

import org.apache.hadoop.fs.contract.hdfs.HDFSContract;
import org.junit.runner.Description;
import org.junit.runner.JUnitCore;
import org.junit.runner.notification.Failure;
import org.junit.runner.notification.RunListener;

/**
 * Runs every contract test that HDFS's test jar has. For each it prints a line of its outcome
 * (pass, skip or fail), its name and any reason, with tabs between.
 */
public class RunContracts extends RunListener {
  private static final String CONTRACTS =
      "org/apache/hadoop/(fs/contract/hdfs/Test\\w+|hdfs/TestHDFSFileSystemContract)\\.class";

  private final PrintStream out = System.out;
  private boolean reported;

  public static void main(String[] args) throws Exception {
    JUnitCore junit = new JUnitCore();
    junit.addListener(new RunContracts());
    System.setOut(System.err); // Some tests print.
    File source = new File(HDFSContract.class.getProtectionDomain().getCodeSource().getLocation().toURI());
    try (JarFile jar = new JarFile(source)) {
      for (String entry : jar.stream().map(ZipEntry::getName).filter(name -> name.matches(CONTRACTS)).sorted().toList()) {
        junit.run(Class.forName(entry.replace(".class", "").replace('/', '.')));
      }
    }
    System.exit(0); // Some leave threads running.
  }

  @Override
  public void testStarted(Description test) {
    reported = false;
  }

  @Override
  public void testFinished(Description test) {
    if (!reported) {
      report("pass", test, "");
    }
  }

  @Override
  public void testIgnored(Description test) {
    report("skip", test, "ignored");
  }

  @Override
  public void testAssumptionFailure(Failure failure) {
    report("skip", failure.getDescription(), failure.getMessage());
  }

  @Override
  public void testFailure(Failure failure) {
    report("fail", failure.getDescription(), failure.getTrimmedTrace());
  }

  private void report(String outcome, Description test, String reason) {
    reported = true;
    String name = test.getClassName().replaceFirst(".*\\.", "") + "." + test.getMethodName();
    out.println(outcome + "\t" + name + "\t" + String.valueOf(reason).replace("\n", "\\n"));
  }
}
