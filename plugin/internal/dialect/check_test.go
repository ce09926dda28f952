package dialect

import (
	"fmt"
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strconv"
	"strings"
)

const pluginPath = "github.com/traefik-lscache/traefik-lscache/plugin"

// Traefik withholds these from a plugin without useUnsafe, or their functions are generic.
var unavailable = []string{"C", "unsafe", "syscall", "os/exec", "embed", "plugin", "cmp", "iter", "maps", "slices"}

// checker finds the forms that hang, crash or mislead under the interpreter.
type checker struct {
	files    *token.FileSet
	info     *types.Info
	path     string // the package's import path
	findings []string
}

func (c *checker) reject(node ast.Node, why string) {
	c.findings = append(c.findings, fmt.Sprintf("%s: %s", c.files.Position(node.Pos()), why))
}

func (c *checker) visit(node ast.Node) bool {
	switch node := node.(type) {
	case *ast.ImportSpec:
		c.checkImport(node)
	case *ast.SelectStmt:
		c.reject(node, "goroutines in one select share its cases; use a plain receive, context.AfterFunc or reflect.Select")
	case *ast.GoStmt:
		if c.path != pluginPath+"/internal/host" {
			c.reject(node, "a panic in a goroutine ends Traefik; start it with host.Go")
		}
	case *ast.DeferStmt:
		c.checkDefer(node)
	case *ast.AssignStmt:
		if node.Tok == token.ASSIGN && len(node.Rhs) > 1 {
			c.reject(node, "assigning several values at once loses or corrupts some; use one statement each")
		}
		c.checkValues(node.Rhs)
	case *ast.ValueSpec:
		c.checkValues(node.Values)
	case *ast.TypeSpec:
		if declared := c.info.Defs[node.Name]; declared != nil && reaches(declared.Type().Underlying(), declared, map[types.Type]bool{}) {
			c.reject(node, node.Name.Name+" refers to itself, which can crash when a value is set; use indexes")
		}
	case *ast.ReturnStmt:
		c.checkReturn(node)
	case *ast.SwitchStmt:
		c.checkSwitch(node)
	case *ast.FuncType:
		if node.Results != nil && len(node.Results.List) > 0 && node.Results.List[0].Names != nil {
			c.reject(node.Results, "named results are not reliable; leave them unnamed")
		}
	case *ast.FuncLit:
		if list := node.Type.Params.List; len(list) > 0 && list[0].Names == nil {
			c.reject(node, "a literal's parameters without names overwrite its variables; name them")
		}
	case *ast.RangeStmt:
		if blank, ok := node.Value.(*ast.Ident); ok && blank.Name == "_" {
			c.reject(node, "a range with a blank value crashes; leave the value out")
		}
		c.checkLoop(node.Body)
	case *ast.ForStmt:
		c.checkLoop(node.Body)
	}
	return true
}

func (c *checker) checkImport(spec *ast.ImportSpec) {
	path, _ := strconv.Unquote(spec.Path.Value)
	if path == pluginPath || strings.HasPrefix(path, pluginPath+"/") {
		return
	}
	if host, _, _ := strings.Cut(path, "/"); strings.Contains(host, ".") {
		c.reject(spec, path+" is outside the standard library")
	} else if slices.Contains(unavailable, path) {
		c.reject(spec, path+" is not available to an interpreted plugin")
	}
}

func (c *checker) checkDefer(statement *ast.DeferStmt) {
	callee := ast.Unparen(statement.Call.Fun)
	if selector, ok := callee.(*ast.SelectorExpr); ok {
		callee = selector.Sel
	}
	if name, ok := callee.(*ast.Ident); ok {
		if _, isVariable := c.info.Uses[name].(*types.Var); isVariable {
			c.reject(statement, "deferring a func variable deadlocks; defer a literal or a method")
		}
	}
}

// The interpreter stores a literal or a received value directly, and then skips the whole statement.
func (c *checker) checkValues(values []ast.Expr) {
	for _, value := range values {
		_, isLiteral := ast.Unparen(value).(*ast.CompositeLit)
		if len(values) > 1 && (isLiteral || isReceive(value)) {
			c.reject(value, "the variables beside this one stay zero; declare it alone")
		}
	}
}

func isReceive(value ast.Expr) bool {
	unary, ok := ast.Unparen(value).(*ast.UnaryExpr)
	return ok && unary.Op == token.ARROW
}

func (c *checker) checkReturn(statement *ast.ReturnStmt) {
	for _, result := range statement.Results {
		if isReceive(result) {
			c.reject(result, "a receive in a return is not reliable; receive into a variable first")
		}
	}
}

func (c *checker) checkSwitch(statement *ast.SwitchStmt) {
	for _, clause := range statement.Body.List {
		if statement.Tag == nil && len(clause.(*ast.CaseClause).List) > 1 {
			c.reject(clause, "without a tag only the first condition of a case is read; join them with ||")
		}
	}
}

// All turns of a loop share its variables, and the one place that holds a literal's value. A call of
// the literal that ends on another goroutine resets that place, perhaps just after the next turn has set it.
func (c *checker) checkLoop(body *ast.BlockStmt) {
	for node := range ast.Preorder(body) {
		if _, ok := node.(*ast.FuncLit); ok {
			c.reject(node, "a func literal in a loop can lose its value; move it into a function")
		}
	}
}

// reaches reports whether the definition of a type leads to target.
func reaches(from types.Type, target types.Object, seen map[types.Type]bool) bool {
	var parts []types.Type
	switch from := types.Unalias(from).(type) {
	case *types.Named:
		if from.Obj() == target {
			return true
		}
		if from.Obj().Pkg() == target.Pkg() && !seen[from] {
			seen[from] = true
			parts = append(parts, from.Underlying())
		}
	case *types.Struct:
		for field := range from.Fields() {
			parts = append(parts, field.Type())
		}
	case *types.Signature:
		parts = append(parts, from.Params(), from.Results())
	case *types.Tuple:
		for variable := range from.Variables() {
			parts = append(parts, variable.Type())
		}
	case *types.Map:
		parts = append(parts, from.Key(), from.Elem())
	case interface{ Elem() types.Type }:
		parts = append(parts, from.Elem())
	}
	return slices.ContainsFunc(parts, func(part types.Type) bool { return reaches(part, target, seen) })
}

// checkGenerics covers declared type parameters and the library's generic types and functions.
func (c *checker) checkGenerics() {
	for name, object := range c.info.Defs {
		if object == nil {
			continue
		}
		if _, ok := object.Type().(*types.TypeParam); ok {
			c.reject(name, "generics are not dependable")
		}
	}
	for name := range c.info.Instances {
		c.reject(name, "generics are not dependable")
	}
}

// checkSymbols rejects what the library gained after the interpreter's symbols were extracted.
func (c *checker) checkSymbols(recent map[string]bool) {
	for name, object := range c.info.Uses {
		owner := object.Pkg()
		if owner != nil && object.Parent() == owner.Scope() && recent[owner.Path()+"."+object.Name()] {
			c.reject(name, owner.Path()+"."+object.Name()+" is newer than Go 1.22, where the interpreter's symbols stop")
		}
	}
}
