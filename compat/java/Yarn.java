import java.util.List;

import org.apache.hadoop.mapred.JobConf;
import org.apache.hadoop.mapreduce.v2.hs.JobHistoryServer;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.service.Service;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.nodemanager.NodeManager;
import org.apache.hadoop.yarn.server.resourcemanager.ResourceManager;

/**
 * Runs YARN's resource manager, a node manager and MapReduce's history server in one JVM,
 * configured by the class path. It prints "ready yarn" once they have started. SIGTERM stops them,
 * and the containers with them.
 */
public class Yarn {
  public static void main(String[] unused) {
    try {
      start();
    } catch (Throwable e) {
      e.printStackTrace();
      Runtime.getRuntime().halt(1); // The servers' threads would keep the JVM alive.
    }
    System.out.println("ready yarn");
  }

  private static void start() {
    DefaultMetricsSystem.setMiniClusterMode(true);
    Service nodeManager = new NodeManager();
    for (Service server : List.of(new ResourceManager(), nodeManager, new JobHistoryServer())) {
      server.init(new YarnConfiguration(new JobConf()));
      server.start();
    }
    Runtime.getRuntime().addShutdownHook(new Thread(nodeManager::stop));
  }
}
