// Package heft tells how much memory a protobuf message will take, before it is decoded.
//
// A limit on a message's length does not bound that: two bytes on the wire can stand for an
// element of a list that takes hundreds.
package heft

import (
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

const (
	// Slight is the length up to which a message is not worth weighing.
	Slight = 16 << 10

	// These are near what generated code takes. A field is a pointer and its value.
	perMessage, perField, perString, perNumber = 48, 16, 24, 8
)

// Of returns about how many bytes it takes to decode b into m, apart from the text of strings,
// or zero if b is no longer than [Slight]. Once past limit it stops counting. What is malformed
// is left for the decoder to refuse.
func Of(b []byte, m proto.Message, limit int) int {
	if len(b) <= Slight {
		return 0
	}
	return weigh(b, m.ProtoReflect().Descriptor().Fields(), limit, protowire.DefaultRecursionLimit)
}

func weigh(b []byte, fields protoreflect.FieldDescriptors, limit, depth int) (weight int) {
	for len(b) > 0 && weight <= limit && depth > 0 {
		number, kind, n := protowire.ConsumeField(b)
		if n < 0 {
			break
		}
		encoded := b[:n]
		b = b[n:]
		switch field := fields.ByNumber(number); {
		case field == nil:
		case kind == protowire.BytesType && field.Kind() == protoreflect.MessageKind:
			inner := field.Message().Fields()
			weight += perMessage + perField*inner.Len()
			weight += weigh(contentOf(encoded), inner, limit-weight, depth-1)
		case !field.IsList():
		case field.Kind() == protoreflect.StringKind || field.Kind() == protoreflect.BytesKind:
			weight += perString
		case kind == protowire.BytesType:
			weight += perNumber * countVarints(contentOf(encoded))
		default:
			weight += perNumber
		}
	}
	return weight
}

// contentOf returns the value of a sound field that has a length.
func contentOf(field []byte) []byte {
	_, _, n := protowire.ConsumeTag(field)
	content, _ := protowire.ConsumeBytes(field[n:])
	return content
}

func countVarints(packed []byte) (n int) {
	for _, b := range packed {
		n += int(^b >> 7)
	}
	return n
}
