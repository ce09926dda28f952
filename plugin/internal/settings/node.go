package settings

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
	shape    string
	key      string // as it was typed; empty in a list
	text     string
	children []*node
}

// newNode returns nil for a null, which counts as a key that was left out.
func newNode(key string, value reflect.Value) *node {
	if value.Kind() == reflect.Interface {
		value = value.Elem()
	}
	n := &node{shape: shapeValue, key: key}
	switch value.Kind() {
	case reflect.Invalid:
		return nil
	case reflect.Map:
		n.shape = shapeSection
		n.addFields(value)
	case reflect.Slice:
		n.shape = shapeList
		n.addItems(value)
	case reflect.Float32, reflect.Float64:
		n.text = strconv.FormatFloat(value.Float(), 'f', -1, 64)
	default:
		n.text = strings.TrimSpace(fmt.Sprint(value.Interface()))
	}
	return n
}

func (n *node) addItems(list reflect.Value) {
	for i := 0; i < list.Len(); i++ {
		if item := newNode("", list.Index(i)); item != nil {
			n.children = append(n.children, item)
		}
	}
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
		if field := newNode(key, values[key]); field != nil {
			n.add(field)
		}
	}
}

// add takes a key with dots, as the manual writes "manager.path", for a key of a section.
func (n *node) add(field *node) {
	outer, inner, dotted := strings.Cut(field.key, ".")
	if !dotted || outer == "" || inner == "" {
		n.children = append(n.children, field)
		return
	}
	field.key = inner
	for _, child := range n.children {
		if child.key == outer && child.shape == shapeSection {
			child.add(field)
			return
		}
	}
	parent := &node{shape: shapeSection, key: outer}
	parent.add(field)
	n.children = append(n.children, parent)
}

// isEmpty covers "" too, because the file provider turns [] and {} into it.
func (n *node) isEmpty() bool {
	return len(n.children) == 0 && (n.text == "" || n.text == "[]" || n.text == "{}")
}

// items reads a node as a list. Labels such as rules.0.name give a section with numbers for keys,
// and anything else that is not a list stands for a list of one.
func (n *node) items() []*node {
	if n == nil || n.isEmpty() {
		return nil
	}
	if n.shape == shapeList {
		return n.children
	}
	byNumber := map[int]*node{}
	var numbers []int
	for _, child := range n.children {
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
