// Package e2e holds the tests that run cfdpsrv and cfdpcln, as a user would, on a LAN of network namespaces.
package e2e
