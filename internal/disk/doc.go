// Package disk has the file helpers that every part shares. The packages below it read sources and write results.
package disk
