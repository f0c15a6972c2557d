package cfdp

import (
	"go/ast"
	"go/token"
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
