// Command bench measures cfdp beside udpcast, UFTP and NORM on a LAN of network namespaces.
// docs/reference/performance.md describes the courses and the method.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/coherentcast/cfdp/internal/testbed/lab"
)

// bench holds what every course needs.
type bench struct {
	bin, scratch             string
	runs                     int
	tools                    []string
	serverFlags, clientFlags []string
}

func main() {
	var b bench
	flag.StringVar(&b.bin, "bin", "", "the `folder` with cfdpsrv and cfdpcln (default: build them)")
	flag.IntVar(&b.runs, "runs", 1, "runs of each race; cfdp gets its median, a peer its best")
	tools := flag.String("tools", strings.Join(toolNames, ","), "the `tools` to run, with commas between")
	serverFlags := flag.String("server-flags", "", "extra `flags` for cfdpsrv")
	clientFlags := flag.String("client-flags", "", "extra `flags` for cfdpcln")
	docs := flag.String("write", "", "update performance.json, .svg and .md in this `folder`")
	flag.Usage = func() {
		fmt.Fprintf(os.Stderr, "usage: bench [flags] [COURSE...]\ncourses (default all): %s\n",
			strings.Join(courseNames(), " "))
		flag.PrintDefaults()
	}
	flag.Parse()
	b.tools = strings.Split(*tools, ",")
	b.serverFlags, b.clientFlags = strings.Fields(*serverFlags), strings.Fields(*clientFlags)
	chosen := flag.Args()
	if len(chosen) == 0 {
		chosen = courseNames()
	}
	if err := b.check(chosen); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	if err := b.run(chosen, *docs); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (b *bench) check(chosen []string) error {
	if b.runs < 1 {
		return errors.New("--runs must be at least 1")
	}
	for _, name := range chosen {
		if !slices.Contains(courseNames(), name) {
			return fmt.Errorf("no course %q: put flags first, then any of %s", name, strings.Join(courseNames(), " "))
		}
	}
	for _, name := range b.tools {
		if !slices.Contains(toolNames, name) {
			return fmt.Errorf("no tool %q: want any of %s", name, strings.Join(toolNames, ","))
		}
	}
	return nil
}

func (b *bench) run(chosen []string, docs string) (err error) {
	if err := lab.Isolate(); err != nil {
		return err
	}
	b.scratch, err = os.MkdirTemp("/dev/shm", "cfdp-bench")
	if err != nil {
		return err
	}
	defer remove(b.scratch)
	removeOnSignal(b.scratch)
	if b.bin == "" {
		// Not in the scratch folder: /dev/shm is often mounted noexec.
		b.bin, err = os.MkdirTemp("", "cfdp-bench")
		if err != nil {
			return err
		}
		defer remove(b.bin)
		if err := lab.Build(b.bin); err != nil {
			return err
		}
	}
	b.bin, err = filepath.Abs(b.bin)
	if err != nil {
		return err
	}
	b.tools = installed(b.tools)
	var failures []error
	for _, name := range chosen {
		results, err := b.measure(name)
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", name, err))
			continue
		}
		for i, r := range results {
			fmt.Println(r)
			results[i].Setting = b.setting(r.Tool)
			if r.Tool == cfdp && !r.complete() {
				failures = append(failures, fmt.Errorf("%s: cfdp delivered %d of %d copies", name, r.Intact, r.Copies))
			}
		}
		if docs != "" {
			failures = append(failures, publish(docs, results))
		}
	}
	return errors.Join(failures...)
}

func (b *bench) measure(name string) ([]result, error) {
	if c, found := findCourse(name); found {
		return b.race(c)
	}
	if !slices.Contains(b.tools, cfdp) {
		return nil, nil
	}
	probes := map[string]func() ([]figure, error){"tcp": b.shareWithTCP, "scale": b.scale, "ceiling": b.ceiling}
	figures, err := probes[name]()
	return []result{{Course: name, Tool: cfdp, Figures: figures}}, err
}

// removeOnSignal keeps an interrupted run from leaving gigabytes in memory.
func removeOnSignal(folder string) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	go func() {
		<-signals
		remove(folder)
		os.Exit(1)
	}()
}
