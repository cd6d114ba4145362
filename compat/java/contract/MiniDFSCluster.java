package org.apache.hadoop.hdfs;

import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;

import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.SafeModeAction;

/**
 * Takes the place of the cluster that Hadoop's tests start for themselves, so that they run
 * unchanged on the one that fs.defaultFS names. It has only the methods that they call.
 */
public class MiniDFSCluster {
  public static class Builder {
    private final Configuration conf;

    public Builder(Configuration conf) {
      this.conf = conf;
    }

    public Builder(Configuration conf, File unusedDir) {
      this(conf);
    }

    public Builder numDataNodes(int unused) {
      return this;
    }

    public MiniDFSCluster build() {
      return new MiniDFSCluster(conf);
    }
  }

  private final Configuration conf;

  private MiniDFSCluster(Configuration conf) {
    this.conf = conf;
  }

  public void waitClusterUp() {}

  public DistributedFileSystem getFileSystem() throws IOException {
    return (DistributedFileSystem) FileSystem.get(conf);
  }

  /** Leaves the namespace empty and writable, and no client cached, for the next test. */
  public void shutdown() {
    try (DistributedFileSystem fs = getFileSystem()) {
      fs.setSafeMode(SafeModeAction.LEAVE);
      for (FileStatus entry : fs.listStatus(new Path("/"))) {
        fs.delete(entry.getPath(), true);
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
