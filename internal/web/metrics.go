package web

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/coherentcast/cfdp/internal/control"
)

func metrics(totals func() control.Totals) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		add := func(kind prometheus.ValueType, name, help string, value int64, labels prometheus.Labels) {
			out <- prometheus.MustNewConstMetric(prometheus.NewDesc("cfdp_"+name, help, nil, labels), kind, float64(value))
		}
		const counter, gauge = prometheus.CounterValue, prometheus.GaugeValue
		t := totals()
		add(counter, "sent_bytes_total", "Bytes put on the wire, with every header.", t.Sent, nil)
		add(counter, "repair_bytes_total", "The part of the bytes sent that was repair.", t.SentRepair, nil)
		add(counter, "reports_total", "Packets that came in from receivers.", t.Reports, nil)
		add(counter, "rejected_packets_total", "Packets that came in and were rejected.", t.Rejected, nil)
		for outcome, count := range map[string]int64{"delivered": t.Delivered, "failed": t.Failed, "skipped": t.Skipped} {
			add(counter, "receipts_total", "Receipts, by outcome.", count, prometheus.Labels{"outcome": outcome})
		}
		add(gauge, "open_transfers", "Pushes and pulls that are open.", int64(t.Open), nil)
		add(gauge, "active_receivers", "Receivers of open transfers that have not ended.", int64(t.Receiving), nil)
	}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}
