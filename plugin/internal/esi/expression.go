package esi

import (
	"regexp"
	"strconv"
	"strings"
)

// maxTokens bounds one expression, and with it the depth of the parser's recursion.
const maxTokens = 256

const numberSyntax = `-?\d+(?:\.\d+)?`

var (
	// The last choice takes any other character, so that nothing is skipped unseen.
	tokenPattern  = regexp.MustCompile(variableSyntax + `|'[^']*'|"[^"]*"|` + numberSyntax + `|true|false|[=!<>]=|&&|\|\||\S`)
	numberPattern = regexp.MustCompile(`^` + numberSyntax + `$`)
)

// expression is a test as in ESI 1.0, 5, in postfix order. One without steps never holds.
type expression struct {
	steps []*step
}

// step is "!", "&" or "|" on the results before it, a comparison of two operands, or one operand alone.
type step struct {
	operator    string
	left, right *operand
}

type operand struct {
	variable *variable // nil: a literal
	literal  string
}

// parseExpression reads a test. One that cannot be read never holds.
//
//	either     = both { "|" both }
//	both       = negation { "&" negation }
//	negation   = "!" negation | "(" either ")" | comparison
//	comparison = operand [ ( "==" | "!=" | "<" | ">" | "<=" | ">=" ) operand ]
func parseExpression(text string) *expression {
	p := &expressionParser{tokens: tokenPattern.FindAllString(text, maxTokens+1)}
	if len(p.tokens) > maxTokens {
		return &expression{}
	}
	p.either()
	if p.failed || len(p.tokens) > 0 {
		return &expression{}
	}
	return &expression{steps: p.steps}
}

type expressionParser struct {
	tokens []string
	steps  []*step
	failed bool
}

// take consumes the next token if it is one of the space-separated choices, and returns it.
func (p *expressionParser) take(choices string) string {
	if len(p.tokens) == 0 || !strings.Contains(" "+choices+" ", " "+p.tokens[0]+" ") {
		return ""
	}
	token := p.tokens[0]
	p.tokens = p.tokens[1:]
	return token
}

func (p *expressionParser) either() {
	p.both()
	for p.take("| ||") != "" {
		p.both()
		p.steps = append(p.steps, &step{operator: "|"})
	}
}

func (p *expressionParser) both() {
	p.negation()
	for p.take("& &&") != "" {
		p.negation()
		p.steps = append(p.steps, &step{operator: "&"})
	}
}

func (p *expressionParser) negation() {
	if p.take("!") != "" {
		p.negation()
		p.steps = append(p.steps, &step{operator: "!"})
		return
	}
	if p.take("(") != "" {
		p.either()
		if p.take(")") == "" {
			p.failed = true
		}
		return
	}
	comparison := &step{left: p.operand()}
	comparison.operator = p.take("== != < > <= >=")
	if comparison.operator != "" {
		comparison.right = p.operand()
	}
	p.steps = append(p.steps, comparison)
}

func (p *expressionParser) operand() *operand {
	token := ""
	if len(p.tokens) > 0 {
		token = p.tokens[0]
		p.tokens = p.tokens[1:]
	}
	if strings.HasPrefix(token, "$(") {
		return &operand{variable: parseVariable(token)}
	}
	if len(token) >= 2 && (token[0] == '\'' || token[0] == '"') {
		return &operand{literal: token[1 : len(token)-1]}
	}
	if token != "true" && token != "false" && !numberPattern.MatchString(token) {
		p.failed = true
	}
	return &operand{literal: token}
}

// holds evaluates a test. A missing one holds.
func (c *visitor) holds(e *expression) bool {
	if e == nil {
		return true
	}
	results := make([]bool, len(e.steps)+1)
	top := 0
	for _, s := range e.steps {
		switch s.operator {
		case "!":
			results[top] = !results[top]
		case "&":
			top--
			results[top] = results[top] && results[top+1]
		case "|":
			top--
			results[top] = results[top] || results[top+1]
		default:
			top++
			results[top] = c.comparison(s)
		}
	}
	return results[top]
}

func (c *visitor) comparison(s *step) bool {
	left := c.operand(s.left)
	if s.operator == "" {
		return left != "" && left != "false"
	}
	order := compare(left, c.operand(s.right))
	if s.operator == "!=" {
		return order != "="
	}
	return strings.Contains(s.operator, order)
}

func (c *visitor) operand(o *operand) string {
	if o.variable == nil {
		return o.literal
	}
	if value := c.value(o.variable); value != "" {
		return value
	}
	return o.variable.fallback
}

// compare returns "<", "=" or ">". Two numbers compare as numbers, unless a float would round them.
func compare(left, right string) string {
	const exactDigits = 15
	if len(left) <= exactDigits && len(right) <= exactDigits &&
		numberPattern.MatchString(left) && numberPattern.MatchString(right) {
		a, _ := strconv.ParseFloat(left, 64)
		b, _ := strconv.ParseFloat(right, 64)
		return relation(a < b, a > b)
	}
	return relation(left < right, left > right)
}

func relation(less, greater bool) string {
	if less {
		return "<"
	}
	if greater {
		return ">"
	}
	return "="
}

// chosen returns the nodes of the first branch whose test holds.
func (c *visitor) chosen(choice *node, lists [][]*node) []*node {
	for _, branch := range lists[choice.children] {
		if c.holds(branch.test) {
			return lists[branch.children]
		}
	}
	return nil
}
