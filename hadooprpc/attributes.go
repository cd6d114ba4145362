package hadooprpc

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc/internal/ipcpb"
)

// maxAttributes is the most bytes that a connection's attributes take on the wire. A server
// keeps them for as long as the connection lasts.
const maxAttributes = 1024

// attach adds attributes to a connection context.
func attach(context *ipcpb.IpcConnectionContext, attributes map[string]string) error {
	fields, err := proto.Marshal(&ipcpb.ConnectionAttributes{Attributes: attributes})
	if err != nil {
		return err
	}
	context.ProtoReflect().SetUnknown(fields)
	return checkAttributes(len(fields))
}

// attached returns the attributes of a connection context.
func attached(context *ipcpb.IpcConnectionContext) (map[string]string, error) {
	var own ipcpb.ConnectionAttributes
	if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(context.ProtoReflect().GetUnknown(), &own); err != nil {
		return nil, err
	}
	return own.GetAttributes(), checkAttributes(proto.Size(&own))
}

func checkAttributes(size int) error {
	if size > maxAttributes {
		return fmt.Errorf("the connection's attributes take %d bytes, and the limit is %d", size, maxAttributes)
	}
	return nil
}
