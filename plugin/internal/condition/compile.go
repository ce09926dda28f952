package condition

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/scanner"
	"go/token"
	"net"
	"net/http"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spelling"
)

const (
	maxLength     = 16 << 10
	excerptLength = 24
	presetMatcher = "Preset"
)

// Go would end the expression at a line break, and YAML's block styles leave them in.
var lineBreaks = strings.NewReplacer("\n", " ", "\r", " ")

// Options says where a condition is used. The zero value allows every matcher.
type Options struct {
	RequestOnly bool                       // refuse the matchers that need the response
	ClientIP    func(*http.Request) string // nil: the peer's address
	Preset      *Condition                 // what Preset() stands for; nil: it never holds

	// Excludes marks a condition that keeps requests out of the cache. A request that is too
	// crowded to judge then meets it, and otherwise does not.
	Excludes bool
	Guess    Guess
}

type compiler struct {
	text    string
	options Options
	result  *Condition
}

// Compile reads a condition. An error gives the column of its cause.
func Compile(text string, options Options) (*Condition, error) {
	if len(text) > maxLength {
		return nil, fmt.Errorf("the condition has %d bytes; the limit is %d", len(text), maxLength)
	}
	if options.ClientIP == nil {
		options.ClientIP = PeerIP
	}
	c := &compiler{text: lineBreaks.Replace(text), options: options, result: newCondition()}
	tree, err := parser.ParseExpr(c.text)
	if err != nil {
		return nil, c.syntaxError(err)
	}
	if strings.TrimSpace(c.text[int(tree.End())-1:]) != "" {
		// Go takes the rest for a comment, which would hide the lines after it.
		return nil, c.errorAt(tree.End(), "expected && or ||; a condition has no comments")
	}
	start, err := c.expression(tree, Yes, No, false)
	if err != nil {
		return nil, err
	}
	return c.result.startingAt(start), nil
}

// PeerIP returns the address at the other end of the request's connection.
func PeerIP(req *http.Request) string {
	host, _, err := net.SplitHostPort(req.RemoteAddr)
	if err != nil {
		return req.RemoteAddr
	}
	return host
}

// expression adds steps that lead to yes if node holds and else to no, and returns their start.
func (c *compiler) expression(node ast.Expr, yes, no int, negated bool) (int, error) {
	if group, ok := node.(*ast.ParenExpr); ok {
		return c.expression(group.X, yes, no, negated)
	}
	if unary, ok := node.(*ast.UnaryExpr); ok && unary.Op == token.NOT {
		return c.expression(unary.X, no, yes, !negated)
	}
	if binary, ok := node.(*ast.BinaryExpr); ok {
		return c.binary(binary, yes, no, negated)
	}
	if call, ok := node.(*ast.CallExpr); ok {
		return c.call(call, yes, no, negated)
	}
	return No, c.errorAt(node.Pos(), "expected a matcher, such as PathPrefix(`/img/`)")
}

func (c *compiler) binary(node *ast.BinaryExpr, yes, no int, negated bool) (int, error) {
	if node.Op != token.LAND && node.Op != token.LOR {
		return No, c.errorAt(node.OpPos, "unknown operator "+node.Op.String()+"; use &&, || or !")
	}
	right, err := c.expression(node.Y, yes, no, negated)
	if err != nil {
		return No, err
	}
	if node.Op == token.LAND {
		return c.expression(node.X, right, no, negated)
	}
	return c.expression(node.X, yes, right, negated)
}

func (c *compiler) call(node *ast.CallExpr, yes, no int, negated bool) (int, error) {
	name := c.text[int(node.Fun.Pos())-1 : int(node.Fun.End())-1]
	if strings.EqualFold(name, presetMatcher) && len(node.Args) == 0 {
		if c.options.Preset == nil {
			return no, nil
		}
		return c.result.include(c.options.Preset, yes, no, negated), nil
	}
	m, err := c.matcher(name, len(node.Args))
	if err != nil {
		return No, c.errorAt(node.Pos(), err.Error())
	}
	if m.named {
		t, err := c.namedTest(m, node.Args)
		if err != nil {
			return No, err
		}
		return c.add(t, c.doubtOfNamed(m, node.Args), yes, no, negated), nil
	}
	next := no
	for i := len(node.Args) - 1; i >= 0; i-- {
		t := &test{kind: m.kind, clientIP: c.options.ClientIP}
		if err := c.setValue(t, m, node.Args[i]); err != nil {
			return No, err
		}
		next = c.add(t, c.noted(node.Args[i], doubtOfValue(m, t.value)), yes, next, negated)
	}
	return next, nil
}

// add adds a test or, where the options allow, a guess at what it was meant to be. d may be nil.
func (c *compiler) add(t *test, d *doubt, yes, no int, negated bool) int {
	t.crowded = c.options.Excludes != negated
	if d == nil || !c.options.Guess.applies(negated) {
		return c.result.add(t, yes, no, negated)
	}
	guess, err := Compile(d.guess, Options{Excludes: t.crowded})
	if err != nil {
		// With no guess, it may have been meant for any request.
		return yes
	}
	return c.result.include(guess, yes, c.result.add(t, yes, no, negated), negated)
}

func (c *compiler) matcher(name string, arguments int) (*matcher, error) {
	names := make([]string, 0, len(matchers))
	for i := range matchers {
		m := &matchers[i]
		names = append(names, m.name)
		if !strings.EqualFold(m.name, name) {
			continue
		}
		if c.options.RequestOnly && m.kind >= firstResponseKind {
			return nil, errors.New(m.name + " needs the response, and this condition is decided before there is one")
		}
		if arguments == 0 {
			return nil, errors.New(m.name + " needs an argument")
		}
		if m.named && arguments > 2 {
			return nil, fmt.Errorf("%s takes a name and at most one value, got %d arguments", m.name, arguments)
		}
		return m, nil
	}
	return nil, fmt.Errorf("unknown matcher %q; did you mean %s?", name, spelling.Nearest(name, names))
}

func (c *compiler) namedTest(m *matcher, arguments []ast.Expr) (*test, error) {
	name, err := c.argument(arguments[0])
	if err != nil {
		return nil, err
	}
	t := &test{kind: m.kind, anyValue: len(arguments) == 1}
	if err := t.setName(name); err != nil {
		return nil, c.errorAt(arguments[0].Pos(), err.Error())
	}
	if !t.anyValue {
		err = c.setValue(t, m, arguments[1])
	}
	if err == nil && (t.kind == kindCookie || t.kind == kindQuery) {
		err = t.findPairs(name)
	}
	return t, err
}

func (c *compiler) setValue(t *test, m *matcher, node ast.Expr) error {
	value, err := c.argument(node)
	if err != nil {
		return err
	}
	if err := t.setValue(value, m.regexp); err != nil {
		return c.errorAt(node.Pos(), err.Error())
	}
	return nil
}

func (c *compiler) argument(node ast.Expr) (string, error) {
	literal, ok := node.(*ast.BasicLit)
	if ok && literal.Kind == token.INT {
		return literal.Value, nil
	}
	if ok && literal.Kind == token.STRING {
		return strconv.Unquote(literal.Value)
	}
	return "", c.errorAt(node.Pos(), "an argument goes in backticks or double quotes")
}

func (c *compiler) syntaxError(err error) error {
	list, ok := err.(scanner.ErrorList)
	if !ok || len(list) == 0 {
		return err
	}
	offset := list[0].Pos.Offset
	message := list[0].Msg
	rest := strings.TrimSpace(c.text[offset:])
	switch {
	case rest == "":
		message = "the condition is incomplete; check its parentheses and its last operator"
	case strings.Contains(message, "not terminated"):
		message = "this quote is never closed"
	case strings.Contains(message, "escape"):
		message = "unknown escape; in backticks a backslash stays as it is"
	case strings.ContainsAny(rest[:1], "'/"):
		message = "an argument goes in backticks or double quotes"
	case strings.HasPrefix(message, "expected 'EOF'"):
		message = "expected && or ||"
	}
	return c.errorAt(token.Pos(offset+1), message)
}

func (c *compiler) errorAt(position token.Pos, message string) error {
	offset := int(position) - 1
	column := utf8.RuneCountInString(c.text[:offset]) + 1
	excerpt := []rune(strings.TrimSpace(c.text[offset:]))
	if len(excerpt) == 0 {
		return fmt.Errorf("column %d: %s", column, message)
	}
	if len(excerpt) > excerptLength {
		excerpt = append(excerpt[:excerptLength], '…')
	}
	return fmt.Errorf("column %d, at %q: %s", column, string(excerpt), message)
}
