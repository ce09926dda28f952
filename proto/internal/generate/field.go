package main

import (
	"fmt"
	"strings"

	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// spellings holds the words that Go does not write with a single capital.
var spellings = map[string]string{"id": "ID", "url": "URL", "esi": "ESI", "ttl": "TTL", "etag": "ETag"}

// heldAsText is the one bytes field that the plugin holds as a string, as net/http does.
const heldAsText = "lscache.v1.Value.content_type"

// field is the Go source for one field of a message m, with b the output and f the field that was read.
type field struct {
	name, goType   string
	tag            string
	encode, decode string
}

// kind says how values of one type travel. In write, $tag is the tag's bytes and $v the value.
type kind struct {
	goType string
	wire   protowire.Type
	isSet  string
	write  string
	read   string
}

func goName(name string) string {
	words := strings.Split(strings.ToLower(name), "_")
	for i, word := range words {
		if words[i] = spellings[word]; words[i] == "" {
			words[i] = strings.ToUpper(word[:1]) + word[1:]
		}
	}
	return strings.Join(words, "")
}

func kindOf(described *protogen.Field) (kind, bool) {
	const number = "binary.AppendUvarint(append(b, $tag), uint64($v))"
	switch k := described.Desc.Kind(); k {
	case protoreflect.BoolKind:
		return kind{"bool", protowire.VarintType, "$v", "append(b, $tag, 1)", "f.number != 0"}, true
	case protoreflect.EnumKind:
		return kind{"int32", protowire.VarintType, "$v != 0", number, "int32(f.number)"}, true
	case protoreflect.Int32Kind, protoreflect.Int64Kind, protoreflect.Uint32Kind, protoreflect.Uint64Kind:
		return kind{k.String(), protowire.VarintType, "$v != 0", number, k.String() + "(f.number)"}, true
	case protoreflect.StringKind:
		return kind{"string", protowire.BytesType, `$v != ""`, "appendText(append(b, $tag), $v)", "string(f.bytes)"}, true
	case protoreflect.BytesKind:
		if described.Desc.FullName() == heldAsText {
			return kind{"string", protowire.BytesType, `$v != ""`, "appendBytes(append(b, $tag), []byte($v))", "string(f.bytes)"}, true
		}
		return kind{"[]byte", protowire.BytesType, "len($v) > 0", "appendBytes(append(b, $tag), $v)", "f.bytes"}, true
	case protoreflect.MessageKind:
		name := described.Message.GoIdent.GoName
		return kind{"*" + typeName(described.Message), protowire.BytesType, "$v != nil",
			"appendBytes(append(b, $tag), encode" + name + "($v))", "merge" + name + "($v, f.bytes)"}, true
	default:
		return kind{}, false
	}
}

func newField(described *protogen.Field) (field, error) {
	repeated := described.Desc.IsList()
	k, ok := kindOf(described)
	if !ok || described.Oneof != nil || described.Desc.IsMap() || (repeated && k.wire == protowire.VarintType) {
		return field{}, fmt.Errorf("%s: the plugin's codec has no maps, oneofs, optional fields, repeated numbers, "+
			"or fixed, zigzag and floating-point types", described.Desc.FullName())
	}
	f := field{name: goName(string(described.Desc.Name())), goType: k.goType}
	f.tag = fmt.Sprintf("%d<<3 | delimited", described.Desc.Number())
	if k.wire == protowire.VarintType {
		f.tag = fmt.Sprintf("%d<<3 | varint", described.Desc.Number())
	}
	value := "m." + f.name
	if repeated {
		f.goType, value = "[]"+k.goType, "item"
	}
	expand := strings.NewReplacer(
		"$v", value,
		"$field", "m."+f.name,
		"$new", "&"+strings.TrimPrefix(k.goType, "*")+"{}",
		"$tag", byteList(protowire.AppendTag(nil, described.Desc.Number(), k.wire)),
	).Replace
	f.encode, f.decode = expand(k.encoding(repeated)), expand(k.decoding(repeated, described.Message != nil))
	return f, nil
}

func (k kind) encoding(repeated bool) string {
	if repeated {
		return "for _, item := range $field {\nb = " + k.write + "\n}"
	}
	return "if " + k.isSet + " {\nb = " + k.write + "\n}"
}

func (k kind) decoding(repeated, message bool) string {
	merge := "if err = " + k.read + "; err != nil {\nreturn err\n}"
	switch {
	case message && repeated:
		return "item := $new\n" + merge + "\n$field = append($field, item)"
	case message:
		return "if $v == nil {\n$v = $new\n}\n" + merge
	case repeated:
		return "$field = append($field, " + k.read + ")"
	default:
		return "$v = " + k.read
	}
}

func byteList(data []byte) string {
	return strings.ReplaceAll(fmt.Sprintf("%# x", data), " ", ", ")
}
