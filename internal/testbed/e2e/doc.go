// Package e2e holds the tests that run cfdpsrv and cfdpcln, as a user would, on a LAN of network namespaces.
//
// No test may race the product. One that acts in mid-transfer first cuts or throttles the link, a push that must
// succeed has --expect, and a deadline only guards against a hang; gates_test.go has the tools. The tests mostly
// wait, so all are parallel, with the parents of tables too. Large sizes and further cases need CFDP_TEST_LONG=1.
package e2e
