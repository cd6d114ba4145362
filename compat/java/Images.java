import java.io.File;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.util.ArrayList;
import java.util.Base64;
import java.util.EnumSet;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.crypto.CryptoProtocolVersion;
import org.apache.hadoop.crypto.key.KeyProvider;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.QuotaUsage;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSClient;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.CacheDirectiveInfo;
import org.apache.hadoop.hdfs.protocol.CachePoolInfo;
import org.apache.hadoop.hdfs.protocol.DirectoryListing;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.security.token.delegation.DelegationTokenIdentifier;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.namenode.NameNode;
import org.apache.hadoop.io.EnumSetWritable;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.security.token.Token;

/**
 * Runs Apache's namenode on DIR/name. "write DIR CODEC..." fills a new one, saves it with each codec
 * as DIR/CODEC, prints what a client sees, and then adds what HerdFS lacks. "list DIR" only prints,
 * and renews the token that "write" left in DIR/token.
 */
public class Images {
  static final Configuration conf = new HdfsConfiguration();
  static DistributedFileSystem fs;

  public static void main(String[] args) {
    try {
      run(args[0].equals("write"), args[1], List.of(args).subList(2, args.length));
      System.out.flush();
    } catch (Throwable t) {
      t.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
    Runtime.getRuntime().halt(0);
  }

  static void run(boolean write, String dir, List<String> codecs) throws Exception {
    FileSystem.enableSymlinks();
    DefaultMetricsSystem.setMiniClusterMode(true); // Two servers share this JVM.
    for (String key : List.of("namenode.rpc-address", "namenode.http-address", "datanode.address", "datanode.ipc.address", "datanode.http.address")) {
      conf.set("dfs." + key, "127.0.0.1:0");
    }
    conf.set("fs.defaultFS", "hdfs://127.0.0.1:0");
    conf.set("hadoop.tmp.dir", dir);
    conf.set("dfs.namenode.name.dir", "file://" + dir + "/name");
    conf.set("dfs.datanode.hostname", "localhost");
    conf.set("hadoop.security.key.provider.path", "jceks://file" + dir + "/keys.jceks");
    conf.setBoolean("dfs.namenode.delegation.token.always-use", true);
    conf.setBoolean("dfs.namenode.acls.enabled", true);
    conf.setBoolean("dfs.image.parallel.load", true);
    conf.setInt("dfs.image.parallel.inode.threshold", 1);
    conf.setInt("dfs.image.parallel.target.sections", 3);
    conf.setInt("dfs.namenode.accesstime.precision", 0);
    conf.setInt("dfs.namenode.fs-limits.min-block-size", 512);
    conf.setInt("dfs.replication", 1);
    conf.setFloat("dfs.namenode.safemode.threshold-pct", 0);
    // With so small a buffer, these two codecs write many frames, and some of several chunks.
    conf.setInt("io.compression.codec.snappy.buffersize", 1024);
    conf.setInt("io.compression.codec.lz4.buffersize", 1024);
    if (write) {
      NameNode.format(conf);
    }
    NameNode namenode = new NameNode(conf);
    conf.set("fs.defaultFS", "hdfs://127.0.0.1:" + namenode.getNameNodeAddress().getPort());
    conf.set("dfs.namenode.rpc-address", "127.0.0.1:" + namenode.getNameNodeAddress().getPort());
    fs = (DistributedFileSystem) FileSystem.get(conf);
    java.nio.file.Path tokenFile = Paths.get(dir, "token");
    if (!write) {
      list("/", fs.getClient().getFileInfo("/"));
      Token<DelegationTokenIdentifier> token = new Token<>();
      token.decodeFromUrlString(Files.readString(tokenFile));
      fs.getClient().getNamenode().renewDelegationToken(token);
      fs.mkdirs(new Path("/after"));
      save();
      return;
    }

    DataNode.createDataNode(new String[0], new Configuration(conf));
    while (fs.getDataNodeStats().length == 0 || fs.getStatus().getRemaining() == 0) {
      Thread.sleep(50);
    }
    fill();
    Files.writeString(tokenFile, fs.getClient().getDelegationToken(new Text(System.getProperty("user.name"))).encodeToUrlString());
    for (String codec : codecs) {
      conf.setBoolean("dfs.image.compress", !codec.equals("plain"));
      conf.set("dfs.image.compression.codec", "org.apache.hadoop.io.compress." + codec);
      save();
      File image = namenode.getFSImage().getStorage().getHighestFsImageName();
      Files.copy(image.toPath(), Paths.get(dir, codec));
      Files.copy(Paths.get(image + ".md5"), Paths.get(dir, codec + ".md5"));
    }
    list("/", fs.getClient().getFileInfo("/"));

    KeyProvider keys = namenode.getNamesystem().getProvider();
    keys.createKey("key", new KeyProvider.Options(conf));
    keys.flush();
    addWhatIsLacking();
    save();
    fs.mkdirs(new Path("/unsaved"));
  }

  static void save() throws Exception {
    fs.getClient().setSafeMode(SafeModeAction.SAFEMODE_ENTER);
    fs.saveNamespace();
    fs.getClient().setSafeMode(SafeModeAction.SAFEMODE_LEAVE);
  }

  static Path mkdir(String name) throws Exception {
    fs.mkdirs(new Path(name));
    return new Path(name);
  }

  static void fill() throws Exception {
    Path file = new Path("/data/caf\u00e9");
    try (OutputStream out = fs.create(file, true, 4096, (short) 1, 512)) {
      out.write(new byte[1300]);
    }
    fs.setReplication(file, (short) 4);
    fs.setOwner(file, "alice", "bob");
    fs.setStoragePolicy(file, "WARM");
    fs.modifyAclEntries(file, AclEntry.parseAclSpec("user:bob:rw-,group:alice:r--", true));
    fs.setXAttr(file, "user.alice", new byte[] {0, 1, -1});
    fs.setXAttr(file, "trusted.empty", null);
    fs.setXAttr(new Path("/.reserved/raw" + file), "raw.r", new byte[] {7});
    fs.create(new Path("/data/open"));
    fs.createSymlink(new Path("../elsewhere"), new Path("/data/link"), false);

    Path limited = mkdir("/limited");
    fs.setPermission(limited, new FsPermission((short) 01777));
    fs.setQuota(limited, 5, 1L << 40);
    fs.setQuotaByStorageType(mkdir("/typed"), StorageType.SSD, 1 << 20);
    fs.setStoragePolicy(limited, "COLD");
    fs.modifyAclEntries(limited, AclEntry.parseAclSpec("default:user:carol:r-x", true));
    for (int i = 0; i < 600; i++) {
      mkdir("/many/" + i);
    }
  }

  static void addWhatIsLacking() throws Exception {
    Path kept = mkdir("/kept");
    fs.setErasureCodingPolicy(mkdir("/kept/old"), "RS-6-3-1024k");
    fs.create(new Path("/kept/old/striped")).close();
    fs.setErasureCodingPolicy(mkdir("/kept/old/plain"), "replication");
    fs.allowSnapshot(kept);
    fs.createSnapshot(kept, "monday");
    fs.rename(new Path("/kept/old"), new Path("/renamed"));
    fs.createEncryptionZone(mkdir("/zone"), "key");
    fs.getClient().getNamenode().create("/zone/secret", FsPermission.getFileDefault(), "writer",
        new EnumSetWritable<>(EnumSet.of(CreateFlag.CREATE)), false, (short) 1, 512,
        CryptoProtocolVersion.supported(), null, null);
    fs.addCachePool(new CachePoolInfo("pool"));
    fs.addCacheDirective(new CacheDirectiveInfo.Builder().setPath(new Path("/data")).setPool("pool").build());
  }

  /** Prints a line for each inode, in the form that the test gives to those of an image. */
  static void list(String path, HdfsFileStatus s) throws Exception {
    DFSClient client = fs.getClient();
    List<Object> line = new ArrayList<>(List.of(path, s.getFileId(), s.getOwner(), s.getGroup(), s.getPermission().toShort(),
        s.getModificationTime(), s.getAccessTime()));
    if (s.isSymlink()) {
      line.add(s.getSymlink());
    } else {
      line.add("policy=" + s.getStoragePolicy());
      line.addAll(client.getAclStatus(path).getEntries());
      for (Map.Entry<String, byte[]> x : new TreeMap<>(client.getXAttrs(new Path("/.reserved/raw" + path).toString())).entrySet()) {
        line.add(x.getKey() + "=" + Base64.getEncoder().encodeToString(x.getValue()));
      }
    }
    if (s.isDirectory() && !path.equals("/")) {
      QuotaUsage quota = fs.getQuotaUsage(new Path(path));
      line.addAll(List.of(quota.getQuota(), quota.getSpaceQuota(), quota.getTypeQuota(StorageType.SSD)));
    } else if (s.isFile()) {
      line.addAll(List.of(s.getReplication(), s.getBlockSize(), client.isFileClosed(path)));
      for (LocatedBlock b : client.getLocatedBlocks(path, 0, Long.MAX_VALUE).getLocatedBlocks()) {
        line.add(b.getBlock().getLocalBlock() + ":" + b.getBlockSize());
      }
    }
    System.out.write((line.toString().replace(", ", " ") + "\n").getBytes("UTF-8"));
    if (s.isDirectory() && !path.equals("/bulk")) {
      DirectoryListing listing = client.listPaths(path, HdfsFileStatus.EMPTY_NAME);
      for (HdfsFileStatus child : listing.getPartialListing()) {
        list(child.getFullName(path), child);
      }
    }
  }
}
