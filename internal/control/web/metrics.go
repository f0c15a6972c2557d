package web

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/coherentcast/cfdp/ccsds"
	"github.com/coherentcast/cfdp/internal/control"
)

const counter, gauge = prometheus.CounterValue, prometheus.GaugeValue

// metrics leaves out those of a sender or an entity that is nil.
func metrics(totals func() control.Totals, entity *ccsds.Entity) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		if totals != nil {
			scrape(out).addSender(totals())
		}
		if entity != nil {
			scrape(out).addEntity(entity.Totals())
		}
	}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

type scrape chan<- prometheus.Metric

func (s scrape) add(kind prometheus.ValueType, name, help string, value int64, labels prometheus.Labels) {
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc("cfdp_"+name, help, nil, labels), kind, float64(value))
}

func (s scrape) addSender(t control.Totals) {
	s.add(counter, "sent_bytes_total", "Bytes put on the wire, with every header.", t.Sent, nil)
	s.add(counter, "repair_bytes_total", "The part of the bytes sent that was repair.", t.SentRepair, nil)
	s.add(counter, "reports_total", "Packets that came in from receivers.", t.Reports, nil)
	s.add(counter, "rejected_packets_total", "Packets that came in and were rejected.", t.Rejected, nil)
	for outcome, count := range map[string]int64{"delivered": t.Delivered, "failed": t.Failed, "skipped": t.Skipped} {
		s.add(counter, "receipts_total", "Receipts, by outcome.", count, prometheus.Labels{"outcome": outcome})
	}
	s.add(gauge, "open_transfers", "Pushes and pulls that are open.", int64(t.Open), nil)
	s.add(gauge, "active_receivers", "Receivers of open transfers that have not ended.", int64(t.Receiving), nil)
}

func (s scrape) addEntity(t ccsds.Totals) {
	s.add(counter, "ccsds_sent_pdus_total", "PDUs sent.", t.SentPDUs, nil)
	s.add(counter, "ccsds_sent_bytes_total", "Bytes of the PDUs sent.", t.SentOctets, nil)
	s.add(counter, "ccsds_resent_bytes_total", "Bytes of files that were sent again.", t.ResentOctets, nil)
	s.add(counter, "ccsds_received_pdus_total", "PDUs that came in.", t.ReceivedPDUs, nil)
	s.add(counter, "ccsds_received_bytes_total", "Bytes of the PDUs that came in.", t.ReceivedOctets, nil)
	s.add(counter, "ccsds_rejected_pdus_total",
		"PDUs that were damaged, not for this entity, or past its limit.", t.Rejected, nil)
	for state, count := range map[string]int64{"done": t.Done, "failed": t.Failed, "cancelled": t.Cancelled} {
		s.add(counter, "ccsds_transactions_total", "Transactions that have ended, by state.", count,
			prometheus.Labels{"state": state})
	}
	s.add(gauge, "ccsds_open_transactions",
		"Transactions that have had their turn, and have not ended.", int64(t.Open), nil)
	s.add(gauge, "ccsds_queued_transactions", "Transactions that wait their turn.", int64(t.Queued), nil)
}
