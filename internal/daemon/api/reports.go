package api

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"pcnd/internal/control/admission"
)

const (
	reportsPath = "/v1/reports"

	// What one node can do travels in headers, which a node of any version may ignore.
	takesProbesHeader = "Pcnd-Takes-Probes"  // in a request
	aggregatesHeader  = "Pcnd-Aggregates"    // in a request
	maxFlowsHeader    = "Pcnd-Max-Etm-Flows" // in its answer
	// baseMaxFlows is how many etm_flows every version takes.
	baseMaxFlows = 128
)

// Receipt says what became of a list of reports.
type Receipt struct {
	Accepted int             `json:"accepted"`
	Refused  []RefusedReport `json:"refused"`
}

// RefusedReport says why one of a list was refused.
type RefusedReport struct {
	Index int `json:"index"` // from 0
	Failure
}

// takeReports takes one report, whose refusal is the request's, or a list, of which each stands alone.
func (s *Service) takeReports(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set(maxFlowsHeader, strconv.Itoa(admission.MaxReportedFlows))
	reports, list, err := decodeReports(http.MaxBytesReader(w, r.Body, maxPeerBody))
	if err != nil {
		return fmt.Errorf("%w: %w; send a report, or a list of them", errBadBody, err)
	}
	from, receipt := peerOf(r), Receipt{Refused: []RefusedReport{}}
	takesProbes := r.Header.Get(takesProbesHeader) == "true"
	aggregates, _ := strconv.Atoi(r.Header.Get(aggregatesHeader)) // 0 if it does not say
	for i, report := range reports {
		report.TakesProbes, report.Aggregates = takesProbes, aggregates
		if err = from.maySpeakAs(report.Egress); err == nil {
			err = s.Admission.Report(time.Now(), report)
		}
		switch {
		case err == nil:
			receipt.Accepted++
		case list:
			receipt.Refused = append(receipt.Refused, RefusedReport{i, failureOf(err)})
		default:
			return err
		}
	}
	reply(w, http.StatusOK, receipt)
	return nil
}

func decodeReports(r io.Reader) (reports []admission.Report, list bool, err error) {
	body, err := io.ReadAll(r)
	if err != nil {
		return nil, false, err
	}
	if !bytes.HasPrefix(bytes.TrimSpace(body), []byte("[")) {
		report, err := decode[admission.Report](bytes.NewReader(body))
		return []admission.Report{report}, false, err
	}
	reports, err = decode[[]admission.Report](bytes.NewReader(body))
	if len(reports) > maxBatch {
		err = fmt.Errorf("a list may hold %d reports, not %d", maxBatch, len(reports))
	}
	return reports, true, err
}
