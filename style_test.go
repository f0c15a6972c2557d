package cfdp

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"
	"testing"
)

// The head of an if or a switch may declare what its condition tests. Anything else there is easily read past.
func TestNoConditionHidesAnAssignment(t *testing.T) {
	for _, s := range sources(t) {
		for node := range ast.Preorder(s.File) {
			var head ast.Stmt
			switch node := node.(type) {
			case *ast.IfStmt:
				head = node.Init
			case *ast.SwitchStmt:
				head = node.Init
			}
			if assignment, ok := head.(*ast.AssignStmt); head != nil && (!ok || assignment.Tok != token.DEFINE) {
				t.Errorf("%v: give the statement before the semicolon a line of its own", s.lines.Position(head.Pos()))
			}
		}
	}
}

// The fields behind the questions in internal/wire/traits.go are exported only because they were released.
func TestCodeAsksAWireWhatItCanDo(t *testing.T) {
	names := []string{"native", "rfc1235", "cftp"}
	isName := func(e ast.Expr) bool {
		literal, ok := e.(*ast.BasicLit)
		return ok && slices.Contains(names, strings.Trim(literal.Value, `"`))
	}
	for _, s := range sources(t) {
		if s.pkg == "internal/wire" {
			continue
		}
		for node := range ast.Preorder(s.File) {
			byName := false
			switch node := node.(type) {
			case *ast.SelectorExpr:
				// A concentrator has a released field of that name too.
				byName = node.Sel.Name == "Basic" && s.pkg != "nakagg"
			case *ast.BinaryExpr:
				byName = isName(node.X) || isName(node.Y)
			case *ast.CaseClause:
				byName = slices.ContainsFunc(node.List, isName)
			}
			if byName {
				t.Errorf("%v: ask one of the questions of wire.Traits", s.lines.Position(node.Pos()))
			}
		}
	}
}

func TestNoTypeHasGrownTooLarge(t *testing.T) {
	const maxMethods = 30
	methods := map[string]map[string]bool{} // as a set, since each system may have its own version of one
	for _, s := range sources(t) {
		for _, declaration := range s.Decls {
			f, ok := declaration.(*ast.FuncDecl)
			if !ok || f.Recv == nil {
				continue
			}
			owner := s.pkg + "." + strings.TrimPrefix(types.ExprString(f.Recv.List[0].Type), "*")
			if methods[owner] == nil {
				methods[owner] = map[string]bool{}
			}
			methods[owner][f.Name.Name] = true
		}
	}
	for owner, names := range methods {
		// The native decoder has a method for each message, and only a position as its state.
		if len(names) > maxMethods && owner != "internal/wire/native.reader" {
			t.Errorf("%s has %d methods; split off a part that owns its state", owner, len(names))
		}
	}
}
