package config

import (
	"fmt"
	"reflect"
	"sort"
	"strconv"
	"strings"
)

// Shapes of a node, as errors name them.
const (
	shapeValue   = "a single value"
	shapeList    = "a list"
	shapeSection = "a section with keys"
)

// node is a part of the configuration in one form for all providers: files and labels give text
// where a CRD gives numbers and booleans, and each has its own types for lists and sections.
type node struct {
	shape   string
	key     string // as it was typed; empty in a list
	text    string
	members []member
	nulls   map[string]bool // the keys without a value, in lower case
}

// member is a child that has not been read yet. The interpreter cannot run types that hold themselves.
type member struct {
	key   string
	value reflect.Value
}

func newNode(key string, value reflect.Value) *node {
	n := &node{shape: shapeValue, key: key}
	switch value.Kind() {
	case reflect.Map:
		n.shape = shapeSection
		n.addFields(value)
	case reflect.Slice:
		n.shape = shapeList
		for i := 0; i < value.Len(); i++ {
			n.add("", value.Index(i))
		}
	case reflect.Float32, reflect.Float64:
		n.text = strconv.FormatFloat(value.Float(), 'f', -1, 64)
	default:
		n.text = strings.TrimSpace(fmt.Sprint(value.Interface()))
	}
	return n
}

// sectionOf returns a section with one key.
func sectionOf(name, key string, value reflect.Value) *node {
	n := &node{shape: shapeSection, key: name}
	n.add(key, value)
	return n
}

func (n *node) addFields(fields reflect.Value) {
	values := map[string]reflect.Value{}
	var keys []string
	for _, key := range fields.MapKeys() {
		name := fmt.Sprint(key.Interface())
		values[name] = fields.MapIndex(key)
		keys = append(keys, name)
	}
	sort.Strings(keys)
	for _, key := range keys {
		n.add(key, values[key])
	}
}

// add skips a null, which counts as left out.
func (n *node) add(key string, value reflect.Value) {
	if value.Kind() == reflect.Interface {
		value = value.Elem()
	}
	if value.IsValid() {
		n.members = append(n.members, member{key: key, value: value})
		return
	}
	if n.nulls == nil {
		n.nulls = map[string]bool{}
	}
	n.nulls[strings.ToLower(key)] = true
}

// children takes a key with a dot, as the manual writes "manager.path", for a section with one key.
func (n *node) children() []*node {
	var children []*node
	for _, m := range n.members {
		if outer, inner, _ := strings.Cut(m.key, "."); outer != "" && inner != "" {
			children = append(children, sectionOf(outer, inner, m.value))
		} else {
			children = append(children, newNode(m.key, m.value))
		}
	}
	return children
}

// isEmpty covers "" too, because the file provider turns [] and {} into it.
func (n *node) isEmpty() bool {
	return len(n.members) == 0 && (n.text == "" || n.text == "[]" || n.text == "{}")
}

// items reads a node as a list. Labels such as rules.0.name give a section with numbers for keys,
// and anything else that is not a list stands for a list of one.
func (n *node) items() []*node {
	if n == nil || n.isEmpty() {
		return nil
	}
	if n.shape == shapeList {
		return n.children()
	}
	byNumber := map[int]*node{}
	var numbers []int
	for _, child := range n.children() {
		number, err := strconv.Atoi(strings.Trim(child.key, "[]"))
		if err != nil || byNumber[number] != nil {
			return []*node{n}
		}
		byNumber[number] = child
		numbers = append(numbers, number)
	}
	if len(numbers) == 0 {
		return []*node{n}
	}
	sort.Ints(numbers)
	var items []*node
	for _, number := range numbers {
		items = append(items, byNumber[number])
	}
	return items
}
