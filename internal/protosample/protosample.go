// Package protosample makes random protobuf messages, to test the plugin's codec both compiled
// and interpreted.
package protosample

import (
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"math"
	"math/rand/v2"
	"strings"

	lscachev1 "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// The values at which a varint or a length changes its width or sign.
var (
	numbers = []int64{0, 1, -1, 127, 128, 16383, 16384, math.MaxInt32, math.MinInt32, math.MaxInt64, math.MinInt64}
	lengths = []int{0, 1, 2, 7, 20, 126, 127, 128, 300}
)

// New returns an empty message of cache.proto, or nil if none has that name.
func New(name string) proto.Message {
	found, err := protoregistry.GlobalTypes.FindMessageByName(lscachev1.File_lscache_v1_cache_proto.Package().Append(protoreflect.Name(name)))
	if err != nil {
		return nil
	}
	return found.New().Interface()
}

// Random returns a message of cache.proto with about three in four of its fields set.
func Random(name string, random *rand.Rand) proto.Message {
	message := New(name)
	fill(message.ProtoReflect(), random)
	return message
}

func fill(message protoreflect.Message, random *rand.Rand) {
	fields := message.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		switch {
		case random.IntN(4) == 0:
		case field.IsList():
			list := message.Mutable(field).List()
			for range random.IntN(4) {
				list.Append(value(field, list.NewElement(), random))
			}
		default:
			message.Set(field, value(field, message.NewField(field), random))
		}
	}
}

func value(field protoreflect.FieldDescriptor, empty protoreflect.Value, random *rand.Rand) protoreflect.Value {
	number := numbers[random.IntN(len(numbers))]
	if random.IntN(2) == 0 {
		number = random.Int64() >> random.IntN(64)
	}
	data := make([]byte, lengths[random.IntN(len(lengths))])
	for i := range data {
		data[i] = byte(random.Uint32())
	}
	switch field.Kind() {
	case protoreflect.BoolKind:
		return protoreflect.ValueOfBool(number != 0)
	case protoreflect.EnumKind:
		return protoreflect.ValueOfEnum(protoreflect.EnumNumber(number))
	case protoreflect.Int32Kind:
		return protoreflect.ValueOfInt32(int32(number))
	case protoreflect.Uint32Kind:
		return protoreflect.ValueOfUint32(uint32(number))
	case protoreflect.Int64Kind:
		return protoreflect.ValueOfInt64(number)
	case protoreflect.Uint64Kind:
		return protoreflect.ValueOfUint64(uint64(number))
	case protoreflect.StringKind:
		return protoreflect.ValueOfString(strings.ToValidUTF8(string(data), "é"))
	case protoreflect.BytesKind:
		return protoreflect.ValueOfBytes(data)
	default:
		fill(empty.Message(), random)
		return empty
	}
}
