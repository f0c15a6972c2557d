package main

import (
	"fmt"
	"time"
)

// scale shows how time and memory grow with the file.
func (b *bench) scale() ([]figure, error) {
	var figures []figure
	var seconds []float64
	for _, size := range []int64{200, 2000} {
		results, err := b.race(course{
			name: "scale", receivers: 1, size: size * mebibyte, offload: true, cfdpOnly: true, timeout: time.Minute,
		})
		if err != nil {
			return nil, err
		}
		r := results[0]
		if !r.complete() {
			return nil, fmt.Errorf("%d MiB did not arrive intact", size)
		}
		seconds = append(seconds, r.Seconds)
		value := fmt.Sprintf("%.2f s; peak memory %.1f MiB in cfdpsrv, %.1f MiB in cfdpcln",
			r.Seconds, float64(r.serverMemory)/mebibyte, float64(r.receiverMemory)/mebibyte)
		figures = append(figures, figure{fmt.Sprintf("%d MiB", size), value})
	}
	return append(figures, figure{"time for ten times the file", fmt.Sprintf("%.2f times", seconds[1]/seconds[0])}), nil
}
