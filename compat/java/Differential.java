import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedReader;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.lang.reflect.Method;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.URLDecoder;
import java.security.PrivilegedAction;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Base64;
import java.util.Deque;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.TreeMap;
import java.util.concurrent.Callable;
import java.util.regex.Pattern;
import java.util.zip.CRC32;

import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.BlockLocation;
import org.apache.hadoop.fs.ContentSummary;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.LocatedFileStatus;
import org.apache.hadoop.fs.Options.ChecksumOpt;
import org.apache.hadoop.fs.Options.HandleOpt;
import org.apache.hadoop.fs.Options.Rename;
import org.apache.hadoop.fs.PartialListing;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.QuotaUsage;
import org.apache.hadoop.fs.RemoteIterator;
import org.apache.hadoop.fs.SafeModeAction;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.fs.UnresolvedLinkException;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.AclStatus;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSOutputStream;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.client.HdfsDataOutputStream.SyncFlag;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.OpenFileEntry;
import org.apache.hadoop.hdfs.protocol.OpenFilesIterator.OpenFilesType;
import org.apache.hadoop.hdfs.security.token.delegation.DelegationTokenIdentifier;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.token.Token;
import org.apache.hadoop.util.DataChecksum;

/**
 * Makes the calls of internal/sequence with Hadoop's client, and words their outcomes so that
 * two clusters that behave alike give the same text. It talks as RemoteClient does, to one
 * connection. A line is a verb, a user and the arguments, each URL-encoded.
 */
public class Differential {
  private static final String SUPERUSER = "super";
  private static final Path ROOT = new Path("/");
  private static final int BUFFER = 4096;
  private static final Pattern ORDINAL = Pattern.compile("(?<=^/\\.reserved/\\.inodes/)#(\\d+)");
  /** The target of a relative link that was reached by an id starts with that id. */
  private static final Pattern ID = Pattern.compile("(?<=/\\.reserved/\\.inodes/)\\d{5,}");
  private static final Pattern LIMIT =
      Pattern.compile("NSQuotaExceeded|PathComponentTooLong|MaxDirectoryItems|HadoopIllegalArgument");

  private final Configuration conf = new Configuration();
  private final Map<String, UserGroupInformation> users = new HashMap<>();
  private final DistributedFileSystem admin;

  /** File ids differ between clusters, so each is known by its place in this list. */
  private final List<Long> ids = new ArrayList<>();
  private final Map<String, DFSOutputStream> streams = new HashMap<>();
  private final Random content = new Random();

  /** The client and the remaining arguments of the call in hand. */
  private DistributedFileSystem fs;
  private Deque<String> args;

  private Differential() throws IOException {
    users.put(SUPERUSER, UserGroupInformation.getLoginUser());
    admin = (DistributedFileSystem) FileSystem.get(conf);
  }

  public static void main(String[] unused) throws Exception {
    FileSystem.enableSymlinks();
    Differential calls = new Differential();
    try (ServerSocket server = new ServerSocket(0, 0, InetAddress.getByName("127.0.0.1"))) {
      System.out.println("ready 127.0.0.1:" + server.getLocalPort());
      Socket socket = server.accept();
      socket.setTcpNoDelay(true);
      PrintStream answers = new PrintStream(socket.getOutputStream());
      BufferedReader lines = new BufferedReader(new InputStreamReader(socket.getInputStream(), UTF_8));
      for (String line; (line = lines.readLine()) != null; ) {
        answers.print("ok\t" + Base64.getEncoder().encodeToString(calls.answer(line).getBytes(UTF_8)) + "\n");
      }
    }
  }

  /** Returns the result, or else "threw CLASS", a line break and the message. */
  private String answer(String line) {
    args = new ArrayDeque<>();
    for (String word : line.split("\t", -1)) {
      args.add(URLDecoder.decode(word, UTF_8));
    }
    String verb = text();
    UserGroupInformation user = users.computeIfAbsent(text(), UserGroupInformation::createRemoteUser);
    // To follow a link, the client looks for the current user's instance in Hadoop's cache.
    return user.doAs((PrivilegedAction<String>) () -> {
      try {
        fs = (DistributedFileSystem) FileSystem.get(conf);
        String result = String.valueOf(call(verb)).replace(fs.getUri().toString(), "hdfs://cluster");
        return ID.matcher(result).replaceAll(id -> ordinal(Long.parseLong(id.group())));
      } catch (Exception e) {
        return threw(e) + "\n" + String.valueOf(e.getMessage()).lines().findFirst().orElse("");
      }
    });
  }

  private static String threw(Exception e) {
    return "threw " + (e instanceof RemoteException remote ? "remote " + remote.getClassName() : e.getClass().getName());
  }

  private static Object attempt(Callable<Object> call) {
    try {
      return call.call();
    } catch (Exception e) {
      return threw(e);
    }
  }

  private Object call(String verb) throws Exception {
    return switch (verb) {
      case "mkdirs" -> adding(path -> fs.mkdirs(path, mode()));
      case "mkdir" -> adding(path -> fs.mkdir(path, mode()));
      case "symlink" -> adding(link -> done(() -> fs.createSymlink(path(), link, flag())));
      case "rename" -> fs.rename(path(), path());
      case "rename2" -> done(() -> fs.rename(path(), path(), flags(Rename.class).toArray(Rename[]::new)));
      case "delete" -> fs.delete(path(), flag());

      case "create" -> begin(adding(path -> fs.create(path, mode(), flags(CreateFlag.class), BUFFER, (short) number(), number(),
          null, new ChecksumOpt(DataChecksum.Type.valueOf(text()), -1))));
      case "createNonRecursive" -> begin(adding(path ->
          fs.createNonRecursive(path, mode(), flags(CreateFlag.class), BUFFER, (short) number(), number(), null)));
      case "append" -> begin(append(path(), flags(CreateFlag.class)));
      case "write", "close" -> resume(verb.equals("close"));
      case "truncate" -> truncate(path(), number());
      case "concat" -> done(() -> fs.concat(path(), args.stream().map(this::pathOf).toArray(Path[]::new)));
      case "recoverLease" -> recoverLease(path());

      case "read" -> read(fs, toOpen());
      case "readByHandle" -> readByHandle(toOpenByHandle(), flag());
      case "pread" -> readAt(toOpen(), number(), (int) number());
      case "md5" -> fs.getClient().getFileChecksum(nameOf(toOpen()), number());
      case "compositeCrc" -> fs.getFileChecksum(toOpen(), number());
      case "locations" -> describe(fs.getFileBlockLocations(toOpen(), number(), number()));

      case "stat" -> describe(fs.getFileStatus(path()));
      case "lstat" -> describe(fs.getFileLinkStatus(path()));
      case "readlink" -> fs.getLinkTarget(path());
      case "list" -> Arrays.stream(fs.listStatus(path())).map(this::describeEntry).toList();
      case "listLocated" -> listLocated(path());
      case "listBatch" -> listBatch(args.stream().map(this::pathOf).toList());
      case "listOpen" -> listOpen(text());
      case "isFileClosed" -> fs.isFileClosed(path());
      case "blockSize" -> fs.getClient().getBlockSize(nameOf(path()));
      case "access" -> done(() -> fs.access(path(), FsAction.getFsAction(text())));

      case "chmod" -> done(() -> fs.setPermission(path(), mode()));
      case "chown" -> done(() -> fs.setOwner(path(), textOrNull(), textOrNull()));
      case "setTimes" -> done(() -> fs.setTimes(path(), number(), number()));
      case "setReplication" -> fs.setReplication(path(), (short) number());

      case "getAcl" -> describe(fs.getAclStatus(path()));
      case "setAcl" -> done(() -> fs.setAcl(path(), AclEntry.parseAclSpec(text(), true)));
      case "modifyAcl" -> done(() -> fs.modifyAclEntries(path(), AclEntry.parseAclSpec(text(), true)));
      case "removeAclEntries" -> done(() -> fs.removeAclEntries(path(), AclEntry.parseAclSpec(text(), false)));
      case "removeDefaultAcl" -> done(() -> fs.removeDefaultAcl(path()));
      case "removeAcl" -> done(() -> fs.removeAcl(path()));

      case "setXAttr" -> done(() -> fs.setXAttr(path(), text(), bytes(), flags(XAttrSetFlag.class)));
      case "getXAttr" -> digest(fs.getXAttr(path(), text()));
      case "getXAttrs" -> describe(fs.getXAttrs(path()));
      case "listXAttrs" -> fs.listXAttrs(path());
      case "removeXAttr" -> done(() -> fs.removeXAttr(path(), text()));

      case "setQuota" -> done(() -> fs.setQuota(path(), number(), number()));
      case "setTypeQuota" -> done(() -> fs.setQuotaByStorageType(path(), StorageType.valueOf(text()), number()));
      case "quotaUsage" -> describe(fs.getQuotaUsage(path()), flag());
      case "summary" -> describe(fs.getContentSummary(path()));

      case "setPolicy" -> done(() -> fs.setStoragePolicy(path(), text()));
      case "unsetPolicy" -> done(() -> fs.unsetStoragePolicy(path()));
      case "getPolicy" -> fs.getStoragePolicy(path());
      case "safeMode" -> fs.setSafeMode(SafeModeAction.valueOf(text()));

      case "id" -> ordinal(((HdfsFileStatus) fs.getFileStatus(path())).getFileId());
      case "inspect" -> inspect(path());
      case "tree" -> tree(admin.getFileStatus(ROOT), flags(), new StringBuilder());
      case "portrait" -> portrait(admin.getFileStatus(ROOT), new StringBuilder());
      case "getToken" -> fs.getDelegationToken(text()).encodeToUrlString();
      case "renewToken" -> done(() -> fs.getClient().getNamenode().renewDelegationToken(token()));
      case "cancelToken" -> done(() -> fs.getClient().getNamenode().cancelDelegationToken(token()));
      case "reset" -> done(this::reset);
      default -> throw new AssertionError("unknown verb " + verb);
    };
  }

  private interface Action {
    void run() throws Exception;
  }

  private interface PathCall<T> {
    T on(Path path) throws Exception;
  }

  private static String done(Action action) throws Exception {
    action.run();
    return "done";
  }

  // Arguments, which are taken from left to right.

  private String text() {
    return args.remove();
  }

  private String textOrNull() {
    String text = text();
    return text.isEmpty() ? null : text;
  }

  private long number() {
    return Long.parseLong(text());
  }

  private boolean flag() {
    return Boolean.parseBoolean(text());
  }

  private List<String> flags() {
    return Arrays.stream(text().split(",")).filter(name -> !name.isEmpty()).toList();
  }

  private <E extends Enum<E>> EnumSet<E> flags(Class<E> type) {
    EnumSet<E> set = EnumSet.noneOf(type);
    flags().forEach(name -> set.add(Enum.valueOf(type, name)));
    return set;
  }

  private FsPermission mode() {
    return new FsPermission(Short.parseShort(text(), 8));
  }

  /** Takes a length, which is negative for null. */
  private byte[] bytes() {
    int length = (int) number();
    if (length < 0) {
      return null;
    }
    byte[] bytes = new byte[length];
    content.nextBytes(bytes);
    return bytes;
  }

  private Token<DelegationTokenIdentifier> token() throws IOException {
    Token<DelegationTokenIdentifier> token = new Token<>();
    token.decodeFromUrlString(text());
    return token;
  }

  private Path path() {
    return pathOf(text());
  }

  private Path pathOf(String text) {
    return new Path(ORDINAL.matcher(text).replaceFirst(n -> ids.get(Integer.parseInt(n.group(1))).toString()));
  }

  private static String nameOf(Path path) {
    return path.toUri().getPath();
  }

  // The intended differences that cannot be kept out of a sequence: see docs/differences.md.

  /**
   * Makes a call that may add directories above its path, or overwrite a file. If it then meets a
   * limit, Apache keeps the part that it has done. That part is levelled on both.
   */
  private <T> T adding(PathCall<T> call) throws Exception {
    Path path = path();
    Object changed = attempt(() -> firstChange(path, false, 0));
    try {
      return call.on(path);
    } catch (Exception e) {
      if (changed instanceof Path top && LIMIT.matcher(threw(e)).find()) {
        admin.delete(top, true);
        admin.setTimes(top.getParent(), 1, -1);
      }
      throw e;
    }
  }

  /** Returns the file at a path, or the highest that is missing of the directories above it. */
  private Path firstChange(Path path, boolean above, int links) throws IOException {
    try {
      HdfsFileStatus status = admin.getClient().getFileInfo(nameOf(path));
      if (status != null) {
        return status.isFile() && !above ? path : null;
      }
    } catch (UnresolvedLinkException e) {
      return links > 32 ? null : firstChange(new Path(e.getMessage().lines().findFirst().get()), above, links + 1);
    }
    Path higher = firstChange(path.getParent(), true, links);
    return higher == null && above ? path : higher;
  }

  /**
   * Takes the path of a file to read. Apache checks the user's way there only once it has found a
   * file, so any other path is first put to a call that always checks.
   */
  private Path toOpen() throws IOException {
    Path path = path();
    if (!Boolean.TRUE.equals(attempt(() -> admin.getClient().getFileInfo(nameOf(path)).isFile()))) {
      try {
        fs.getFileStatus(path);
      } catch (FileNotFoundException e) {
        return path;
      }
    }
    return path;
  }

  /** Apache lets whoever can reach a file open it by a handle. */
  private Path toOpenByHandle() throws IOException {
    Path path = path();
    fs.access(path, FsAction.READ);
    return path;
  }

  // Writing. No call returns while anything that it began is still under way.

  /**
   * The client takes the room in a file's last block from the file's length. If an earlier block is
   * short, it then sends bad packets on any cluster, so such a file goes on in a new block.
   */
  private FSDataOutputStream append(Path path, EnumSet<CreateFlag> flags) throws IOException {
    if (Boolean.TRUE.equals(attempt(() -> misleadsAppend(admin.getFileStatus(path))))) {
      flags.add(CreateFlag.NEW_BLOCK);
    }
    return fs.append(path, flags, BUFFER, null);
  }

  private boolean misleadsAppend(FileStatus file) throws IOException {
    LocatedBlock last = admin.getClient().getLocatedFileInfo(nameOf(file.getPath()), false).getLocatedBlocks().getLastLocatedBlock();
    return last.getBlockSize() < file.getBlockSize() && last.getStartOffset() % file.getBlockSize() != 0;
  }

  /** Writes to a new stream, and closes it unless it is given a name. */
  private String begin(FSDataOutputStream opened) throws Exception {
    DFSOutputStream stream = (DFSOutputStream) opened.getWrappedStream();
    String name = text();
    streams.put(name, stream);
    return write(name, name.isEmpty());
  }

  /** What a writer meets once its file has gone depends on when its replicas go, so it gives up. */
  private String resume(boolean close) throws Exception {
    String name = text();
    DFSOutputStream stream = streams.get(name);
    if (stream == null || !isOpen(stream.getFileId())) {
      abort(name);
      return "false";
    }
    return write(name, close);
  }

  private String write(String name, boolean close) throws Exception {
    DFSOutputStream stream = streams.get(name);
    try {
      stream.write(bytes());
      switch (close ? "close" : text()) {
        case "hflush" -> stream.hflush();
        case "hsync" -> stream.hsync();
        case "length" -> stream.hsync(EnumSet.of(SyncFlag.UPDATE_LENGTH));
        default -> {
          stream.close();
          streams.remove(name);
        }
      }
    } catch (IOException e) {
      abort(name);
      admin.recoverLease(byId(stream.getFileId()));
      awaitClosed(stream.getFileId());
      throw e;
    }
    return "done";
  }

  private boolean truncate(Path path, long length) throws Exception {
    boolean atOnce = fs.truncate(path, length);
    awaitClosed(idOf(path));
    return atOnce;
  }

  private String recoverLease(Path path) throws Exception {
    boolean atOnce = fs.recoverLease(path);
    long id = idOf(path);
    for (String name : List.copyOf(streams.keySet())) {
      if (streams.get(name).getFileId() == id) {
        abort(name);
      }
    }
    awaitClosed(id);
    return atOnce ? "closed" : "recovering";
  }

  /** Drops a stream as the death of its process would. */
  private void abort(String name) throws ReflectiveOperationException {
    DFSOutputStream stream = streams.remove(name);
    if (stream != null) {
      Method abort = DFSOutputStream.class.getDeclaredMethod("abort");
      abort.setAccessible(true);
      attempt(() -> abort.invoke(stream)); // It rethrows what the stream has failed with.
    }
  }

  private long idOf(Path path) throws IOException {
    return ((HdfsFileStatus) fs.getFileStatus(path)).getFileId();
  }

  private static Path byId(long id) {
    return new Path("/.reserved/.inodes/" + id);
  }

  private boolean isOpen(long id) throws IOException {
    try {
      return !admin.isFileClosed(byId(id));
    } catch (FileNotFoundException e) {
      return false;
    }
  }

  private void awaitClosed(long id) throws IOException, InterruptedException {
    while (isOpen(id)) {
      Thread.sleep(10);
    }
  }

  /** Puts the namespace back as it was formatted. */
  private void reset() throws Exception {
    admin.setSafeMode(SafeModeAction.LEAVE);
    for (String name : List.copyOf(streams.keySet())) {
      abort(name);
    }
    for (FileStatus entry : admin.listStatus(ROOT)) {
      admin.delete(entry.getPath(), true);
    }
    Path raw = new Path("/.reserved/raw");
    for (String name : admin.listXAttrs(raw)) {
      admin.removeXAttr(raw, name);
    }
    admin.removeAcl(ROOT);
    admin.unsetStoragePolicy(ROOT);
    admin.setQuota(ROOT, HdfsConstants.QUOTA_DONT_SET - 1, HdfsConstants.QUOTA_RESET);
    admin.setOwner(ROOT, SUPERUSER, "supergroup");
    admin.setPermission(ROOT, new FsPermission("755"));
    admin.setTimes(ROOT, 0, 0);
    ids.clear();
    content.setSeed(0);
  }

  // Reading, and the wording of results.

  private static String read(FileSystem fs, Path path) throws IOException {
    try (FSDataInputStream in = fs.open(path)) {
      return digest(in.readAllBytes());
    }
  }

  private String readByHandle(Path path, boolean byId) throws IOException {
    try (FSDataInputStream in = fs.open(admin.getPathHandle(admin.getFileStatus(path), HandleOpt.moved(byId)))) {
      return digest(in.readAllBytes());
    }
  }

  private String readAt(Path path, long offset, int length) throws IOException {
    try (FSDataInputStream in = fs.open(path)) {
      in.seek(offset);
      byte[] bySeek = in.readNBytes(length);
      byte[] byPosition = new byte[bySeek.length];
      in.readFully(offset, byPosition);
      return digest(bySeek) + " " + digest(byPosition);
    }
  }

  private List<String> listLocated(Path path) throws IOException {
    List<String> entries = new ArrayList<>();
    for (RemoteIterator<LocatedFileStatus> i = fs.listLocatedStatus(path); i.hasNext(); ) {
      LocatedFileStatus entry = i.next();
      entries.add(describeEntry(entry) + " " + describe(entry.getBlockLocations()));
    }
    return entries;
  }

  /** Where one batch ends and the next begins is not shown. */
  private List<String> listBatch(List<Path> paths) throws IOException {
    List<String> entries = new ArrayList<>();
    for (RemoteIterator<PartialListing<FileStatus>> i = fs.batchedListStatusIterator(paths); i.hasNext(); ) {
      PartialListing<FileStatus> part = i.next();
      try {
        part.get().forEach(entry -> entries.add(describeEntry(entry)));
      } catch (IOException e) {
        entries.add("\n" + threw(e));
      }
    }
    return entries;
  }

  /** They come in order of id, so are sorted here. */
  private List<String> listOpen(String dir) throws IOException {
    List<String> paths = new ArrayList<>();
    for (RemoteIterator<OpenFileEntry> i = fs.listOpenFiles(EnumSet.of(OpenFilesType.ALL_OPEN_FILES), dir); i.hasNext(); ) {
      paths.add(i.next().getFilePath());
    }
    return paths.stream().sorted().toList();
  }

  private String inspect(Path path) {
    return "entry: " + attempt(() -> describe(admin.getFileLinkStatus(path))) + "\nparent: "
        + attempt(() -> describe(admin.getFileStatus(path.isRoot() ? path : path.getParent())));
  }

  /** Gives a line for each inode, with quotas' usage by type below the directories named. */
  private StringBuilder tree(FileStatus status, List<String> typed, StringBuilder lines) throws IOException {
    String name = nameOf(status.getPath());
    Path path = new Path(name);
    lines.append(name.replace("\n", "\\n")).append(" ").append(describe(status));
    if (status.isSymlink()) {
      return lines.append("\n");
    }
    lines.append(" ").append(status.hasAcl() ? describe(admin.getAclStatus(path)) : "")
        .append(describe(admin.getXAttrs(new Path("/.reserved/raw" + name)))).append(" ");
    if (status.isFile()) {
      return lines.append(attempt(() -> read(admin, path))).append(admin.isFileClosed(path) ? "\n" : " open\n");
    }
    lines.append(describe(admin.getQuotaUsage(path), typed.stream().anyMatch(name::startsWith))).append("\n");
    for (FileStatus entry : admin.listStatus(path)) {
      tree(entry, typed, lines);
    }
    return lines;
  }

  /** Gives what a tree leaves out because it differs between clusters, but not within one. */
  private StringBuilder portrait(FileStatus status, StringBuilder lines) throws IOException {
    String name = nameOf(status.getPath());
    Path path = new Path(name);
    lines.append(String.format("%s id=%d mtime=%d atime=%d", name.replace("\n", "\\n"),
        ((HdfsFileStatus) status).getFileId(), status.getModificationTime(), status.getAccessTime()));
    if (status.isFile()) {
      for (LocatedBlock block : admin.getClient().getLocatedBlocks(name, 0, Long.MAX_VALUE).getLocatedBlocks()) {
        lines.append(" ").append(block.getBlock().getBlockPoolId()).append(":").append(block.getBlock().getBlockName());
      }
      lines.append(" ").append(admin.isFileClosed(path) ? admin.getFileChecksum(path) : "open");
    }
    lines.append("\n");
    for (FileStatus entry : status.isDirectory() ? admin.listStatus(path) : new FileStatus[0]) {
      portrait(entry, lines);
    }
    return lines;
  }

  private String ordinal(long id) {
    if (!ids.contains(id)) {
      ids.add(id);
    }
    return "#" + ids.indexOf(id);
  }

  /** A file that is listed by its id has that for a name. */
  private String describeEntry(FileStatus entry) {
    return "\n" + entry.getPath().getName().replaceFirst("^\\d{5,}$", "id") + " " + describe(entry);
  }

  private String describe(FileStatus s) {
    String text = String.format("%s %s%s %s:%s length=%d replication=%d block=%d mtime=%s atime=%s",
        s.isSymlink() ? "link to " + attempt(s::getSymlink) : s.isDirectory() ? "dir" : "file",
        s.getPermission(), s.hasAcl() ? "+" : "", s.getOwner(), s.getGroup(), s.getLen(), s.getReplication(),
        s.getBlockSize(), time(s.getModificationTime()), time(s.getAccessTime()));
    if (s instanceof HdfsFileStatus h) {
      text += String.format(" entries=%d policy=%d id=%s", h.getChildrenNum(), h.getStoragePolicy(), ordinal(h.getFileId()));
    }
    return text;
  }

  /** The times that a sequence sets are decades from now. */
  private static String time(long millis) {
    return Math.abs(millis - System.currentTimeMillis()) < 86_400_000 ? "now" : Long.toString(millis);
  }

  private static String describe(BlockLocation[] blocks) {
    return blocks == null ? "null" : Arrays.stream(blocks).map(b -> b.getOffset() + "+" + b.getLength()).toList().toString();
  }

  private static String describe(AclStatus acl) {
    return acl + " " + acl.getPermission();
  }

  private static String describe(Map<String, byte[]> xattrs) {
    Map<String, String> digests = new TreeMap<>();
    xattrs.forEach((name, value) -> digests.put(name, digest(value)));
    return digests.toString();
  }

  private static String describe(ContentSummary s) {
    return String.format("dirs=%d files=%d length=%d %s", s.getDirectoryCount(), s.getFileCount(), s.getLength(), describe(s, true));
  }

  private static String describe(QuotaUsage u, boolean byType) {
    String text = String.format("names=%d/%d space=%d/%d", u.getFileAndDirectoryCount(), u.getQuota(), u.getSpaceConsumed(), u.getSpaceQuota());
    for (StorageType type : byType ? StorageType.getTypesSupportingQuota() : List.<StorageType>of()) {
      text += String.format(" %s=%d/%d", type, u.getTypeConsumed(type), u.getTypeQuota(type));
    }
    return text;
  }

  private static String digest(byte[] bytes) {
    if (bytes == null) {
      return "null";
    }
    CRC32 crc = new CRC32();
    crc.update(bytes);
    return String.format("%d bytes, crc %08x", bytes.length, crc.getValue());
  }
}
