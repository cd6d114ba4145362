//go:build compat

package compat_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"

	_ "herdfs/hadooprpc" // registers the IPC messages
	"herdfs/internal/hadooptest"
	_ "herdfs/internal/hdfspb" // registers the HDFS messages
)

// apacheProtoClasses, with the files that they import, describe all that we speak.
var apacheProtoClasses = []string{
	"org.apache.hadoop.ipc.protobuf.RpcHeaderProtos",
	"org.apache.hadoop.ipc.protobuf.IpcConnectionContextProtos",
	"org.apache.hadoop.ipc.protobuf.ProtobufRpcEngine2Protos",
	"org.apache.hadoop.ha.proto.HAServiceProtocolProtos",
	"org.apache.hadoop.ipc.proto.GenericRefreshProtocolProtos",
	"org.apache.hadoop.ipc.proto.RefreshCallQueueProtocolProtos",
	"org.apache.hadoop.security.proto.RefreshAuthorizationPolicyProtocolProtos",
	"org.apache.hadoop.security.proto.RefreshUserMappingsProtocolProtos",
	"org.apache.hadoop.tools.proto.GetUserMappingsProtocolProtos",
	"org.apache.hadoop.hdfs.protocol.proto.ClientNamenodeProtocolProtos",
	"org.apache.hadoop.hdfs.protocol.proto.ClientDatanodeProtocolProtos",
	"org.apache.hadoop.hdfs.protocol.proto.ReconfigurationProtocolProtos",
	"org.apache.hadoop.hdfs.protocol.proto.DatanodeProtocolProtos",
	"org.apache.hadoop.hdfs.protocol.proto.InterDatanodeProtocolProtos",
	"org.apache.hadoop.hdfs.protocol.proto.NamenodeProtocolProtos",
	"org.apache.hadoop.hdfs.protocol.proto.DataTransferProtos",
}

// Where our names differ from Apache's by more than case and the suffix "Proto".
var (
	apacheTypeNames  = map[string]string{"FsAction": "AclEntry.FsAction", "BlockTokenSecret.AccessMode": "AccessMode"}
	apacheFieldNames = map[protoreflect.FullName]string{
		"herdfs.hdfs.StorageInfo.namespace_id":                      "namespceID",
		"herdfs.hdfs.CommitBlockSynchronizationRequest.new_targets": "newTaragets",
		"herdfs.hdfs.ErrorReportRequest.registration":               "registartion", //nolint:misspell // Apache's spelling
	}
)

// checkpointersErrorReport belongs to a method that we lack, and only shares its name with a datanode's.
const checkpointersErrorReport = "hadoop.hdfs.namenode.ErrorReportRequestProto"

// TestProtos checks that each of our messages and enums is, on the wire, a
// subset of Apache's that lacks nothing required. Those of the package herdfs.own
// are ours alone.
func TestProtos(t *testing.T) {
	apache := map[string][]protoreflect.Descriptor{}
	apacheProtoFiles(t).RangeFiles(func(file protoreflect.FileDescriptor) bool {
		eachProtoType(file, func(d protoreflect.Descriptor) {
			if d.FullName() != checkpointersErrorReport {
				apache[protoTypeName(d)] = append(apache[protoTypeName(d)], d)
			}
		})
		return true
	})

	for _, pkg := range []protoreflect.FullName{"herdfs.ipc", "herdfs.hdfs"} {
		compared := 0
		protoregistry.GlobalFiles.RangeFilesByPackage(pkg, func(file protoreflect.FileDescriptor) bool {
			eachProtoType(file, func(ours protoreflect.Descriptor) {
				compared++
				compareProtoType(t, ours, apache[protoTypeName(ours)])
			})
			return true
		})
		if compared == 0 {
			t.Errorf("%s has no messages", pkg)
		}
		t.Logf("%s: compared %d messages and enums", pkg, compared)
	}

	protoregistry.GlobalFiles.RangeFilesByPackage("herdfs.own", func(file protoreflect.FileDescriptor) bool {
		eachProtoType(file, func(ours protoreflect.Descriptor) {
			if len(apache[protoTypeName(ours)]) > 0 {
				t.Errorf("%s has the name of one of Apache's types", ours.FullName())
			}
		})
		return true
	})
}

func apacheProtoFiles(t *testing.T) *protoregistry.Files {
	t.Helper()
	dump := filepath.Join(t.TempDir(), "descriptors")
	program := filepath.Join(hadooptest.Root(), "compat", "java", "Descriptors.java")
	cmd, err := hadooptest.Java(t.Context(), "hadoop", "", append([]string{program, dump}, apacheProtoClasses...)...)
	if err != nil {
		t.Fatal(err)
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("dump Hadoop's descriptors: %v\n%s", err, out)
	}
	encoded, err := os.ReadFile(dump)
	if err != nil {
		t.Fatal(err)
	}
	var set descriptorpb.FileDescriptorSet
	if err := proto.Unmarshal(encoded, &set); err != nil {
		t.Fatal(err)
	}
	files, err := protodesc.NewFiles(&set)
	if err != nil {
		t.Fatal(err)
	}
	return files
}

// protoScope is a file or a message.
type protoScope interface {
	Messages() protoreflect.MessageDescriptors
	Enums() protoreflect.EnumDescriptors
}

func eachProtoType(scope protoScope, visit func(protoreflect.Descriptor)) {
	for i := range scope.Enums().Len() {
		visit(scope.Enums().Get(i))
	}
	for i := range scope.Messages().Len() {
		visit(scope.Messages().Get(i))
		eachProtoType(scope.Messages().Get(i), visit)
	}
}

// protoTypeName returns the name that our type and Apache's have in common.
func protoTypeName(d protoreflect.Descriptor) string {
	name := strings.TrimSuffix(string(d.Name()), "Proto")
	if parent, nested := d.Parent().(protoreflect.MessageDescriptor); nested {
		name = protoTypeName(parent) + "." + name
	}
	if other, ok := apacheTypeNames[name]; ok {
		return other
	}
	return name
}

func compareProtoType(t *testing.T, ours protoreflect.Descriptor, namesakes []protoreflect.Descriptor) {
	t.Helper()
	if len(namesakes) == 0 {
		t.Errorf("%s: Apache has no such type", ours.FullName())
	}
	// Apache declares a few messages in two protocols. Ours must fit both.
	for _, theirs := range namesakes {
		ourMessage, oursIsMessage := ours.(protoreflect.MessageDescriptor)
		theirMessage, theirsIsMessage := theirs.(protoreflect.MessageDescriptor)
		switch {
		case oursIsMessage != theirsIsMessage:
			t.Errorf("%s and %s: one is a message, the other an enum", ours.FullName(), theirs.FullName())
		case oursIsMessage:
			compareProtoMessage(t, ourMessage, theirMessage)
		default:
			compareProtoEnum(t, ours.(protoreflect.EnumDescriptor), theirs.(protoreflect.EnumDescriptor))
		}
	}
}

func compareProtoEnum(t *testing.T, ours, theirs protoreflect.EnumDescriptor) {
	t.Helper()
	for i := range ours.Values().Len() {
		value := ours.Values().Get(i)
		if match := theirs.Values().ByName(value.Name()); match == nil || match.Number() != value.Number() {
			t.Errorf("%s: Apache has no %s = %d", ours.FullName(), value.Name(), value.Number())
		}
	}
}

func compareProtoMessage(t *testing.T, ours, theirs protoreflect.MessageDescriptor) {
	t.Helper()
	for i := range theirs.RequiredNumbers().Len() {
		if number := theirs.RequiredNumbers().Get(i); ours.Fields().ByNumber(number) == nil {
			t.Errorf("%s lacks the required field %s", ours.FullName(), theirs.Fields().ByNumber(number).Name())
		}
	}
	for i := range ours.Fields().Len() {
		field := ours.Fields().Get(i)
		match := theirs.Fields().ByNumber(field.Number())
		if match == nil {
			t.Errorf("%s: Apache has no field %d", field.FullName(), field.Number())
		} else if got, want := shapeOf(field), shapeOf(match); got != want {
			t.Errorf("%s is %+v; Apache's is %+v", field.FullName(), got, want)
		}
	}
}

// fieldShape is what must agree between two fields of one number.
type fieldShape struct {
	Name, Type, Default string
	Cardinality         protoreflect.Cardinality
	Packed              bool
}

func shapeOf(field protoreflect.FieldDescriptor) fieldShape {
	name, ok := apacheFieldNames[field.FullName()]
	if !ok {
		name = string(field.Name())
	}
	shape := fieldShape{
		Name:        strings.ToLower(strings.ReplaceAll(name, "_", "")),
		Type:        field.Kind().String(),
		Default:     field.Default().String(),
		Cardinality: field.Cardinality(),
		Packed:      field.IsPacked(),
	}
	switch {
	case field.Message() != nil:
		shape.Type = protoTypeName(field.Message())
	case field.Enum() != nil:
		shape.Type = protoTypeName(field.Enum())
	}
	return shape
}
