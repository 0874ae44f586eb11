openapi: 3.1.0
info:
  title: pcnd
  version: "1"
  description: |
    Served on the daemon's unix socket, and on api.listen. api.md gives the rules, and cli.md what each counter means.
    Rates are bits per second, except in reports. Answers may gain fields; an unknown field in a request is refused.
servers:
  - url: http://localhost
    description: The unix socket, as with curl --unix-socket.
security: [{}, {token: []}, {certificate: []}]
paths:
  /v1/status:
    get:
      operationId: getStatus
      summary: Read the state and the counters
      responses:
        "200":
          description: The daemon now.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Status"}}
        default: &failure
          description: A refusal or a failure. Nothing has changed.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Failure"}}
  /v1/neighbours:
    get:
      operationId: listNeighbours
      summary: List the ARP and neighbour discovery entries
      responses:
        "200":
          description: The entries.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Neighbours"}}
        default: *failure
  /v1/routes:
    get:
      operationId: listRoutes
      summary: List the routes that the workers use, or look an address up
      parameters:
        - {name: address, in: query, schema: {type: string}, description: "Only the route that this address matches."}
        - &limit {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 1000}}
        - &cursor {name: cursor, in: query, schema: {type: string}, description: "The value of next in the page before."}
      responses: &entries
        "200":
          description: A page of entries, in order.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Entries"}}
        default: *failure
  /v1/labels:
    get:
      operationId: listLabels
      summary: List the unreserved incoming labels that the workers know
      parameters:
        - {name: label, in: query, schema: {type: integer, minimum: 16, maximum: 1048575}, description: "Only this one."}
        - *limit
        - *cursor
      responses: *entries
  /v1/config:
    get:
      operationId: getConfig
      summary: Read the running configuration
      parameters:
        - {name: format, in: query, schema: {enum: [json, yaml], default: json}}
      responses:
        "200":
          description: A file that loads as the configuration in force.
          content:
            application/json: {schema: {$ref: config.schema.json}}
            application/yaml: {schema: {$ref: config.schema.json}}
        default: *failure
  /v1/reload:
    post:
      operationId: reload
      summary: Read the configuration file again
      responses:
        "200":
          description: It was applied.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Reload"}}
        default: *failure
  /v1/ports/{port}/meters/{meter}:
    parameters:
      - {name: port, in: path, required: true, schema: {type: string}}
      - {name: meter, in: path, required: true, schema: {enum: [threshold, excess, queue]}}
    put:
      operationId: setRate
      summary: Change a rate until the next reload
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/RateRequest"}}}
      responses:
        "200":
          description: It was set.
          content:
            application/json: {schema: {$ref: "#/components/schemas/RateSet"}}
        default: *failure
  /v1/trace:
    post:
      operationId: trace
      summary: Follow the next packets through the stages
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/TraceRequest"}}}
      responses:
        "200":
          description: A stream of JSON lines, from listening to end.
          content:
            application/x-ndjson: {schema: {$ref: "#/components/schemas/TraceLine"}}
        default: *failure
  /v1/capture:
    post:
      operationId: capture
      summary: Capture packets
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/CaptureRequest"}}}
      responses:
        "200":
          description: A pcapng stream, with an interface for each port.
          content:
            application/x-pcapng: {schema: {contentMediaType: application/x-pcapng}}
        default: *failure
  /v1/flows:
    get:
      operationId: listFlows
      summary: List the signalled and implicit flows
      parameters:
        - {name: state, in: query, schema: {enum: [admitted, blocked, terminated]}}
        - {name: aggregate, in: query, schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 1000}}
        - {name: cursor, in: query, schema: {type: string}}
      responses:
        "200":
          description: One page.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Flows"}}
        default: *failure
  /v1/flows/{flow}:
    parameters:
      - {name: flow, in: path, required: true, schema: {$ref: "#/components/schemas/FlowKey"}}
    get:
      operationId: getFlow
      summary: Read one flow
      responses:
        "200":
          description: The flow.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Flow"}}
        default: *failure
    put:
      operationId: requestFlow
      summary: Have a flow admitted, or renew it
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/FlowRequest"}}}
      responses:
        "200":
          description: Renewed.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Flow"}}
        "201":
          description: Newly admitted.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Flow"}}
        default: *failure
    delete:
      operationId: releaseFlow
      summary: Give a flow up
      responses:
        "200":
          description: It is gone, or was not known.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Released"}}
        default: *failure
  /v1/events:
    get:
      operationId: streamEvents
      summary: Watch flows end
      parameters:
        - {name: after, in: query, schema: {type: string}}
      responses:
        "200":
          description: A stream of JSON lines.
          content:
            application/x-ndjson: {schema: {$ref: "#/components/schemas/Event"}}
        default: *failure
  /v1/calls:
    get:
      operationId: listCalls
      summary: List the calls, in the order of their ids
      parameters:
        - {name: state, in: query, schema: {enum: [ringing, active, held, ended]}, description: "A proxy asks for ended, and hangs those up."}
        - *limit
        - *cursor
      responses:
        "200":
          description: One page.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Calls"}}
        default: *failure
  /v1/calls/{call}:
    parameters: &call
      - {name: call, in: path, required: true, schema: {type: string, maxLength: 256}, description: "The proxy's id for it, in printable ASCII."}
    get:
      operationId: getCall
      summary: Read one call
      responses: &theCall
        "200":
          description: The call.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Call"}}
        default: *failure
  /v1/calls/{call}/offer:
    parameters: *call
    post:
      operationId: offerCall
      summary: Reserve room for an offer in both directions
      parameters:
        - {name: by, in: query, schema: {enum: [caller, callee], default: caller}}
        - &fork {name: fork, in: query, schema: {type: string, maxLength: 256}, description: "Tells apart the phones that one call rings."}
        - {name: to, in: query, schema: {type: string}, description: "The address or site that the offer goes to."}
        - {name: from, in: query, schema: {type: string}, description: "The address or site that it comes from, if it has no SDP."}
        - {name: priority, in: query, schema: {type: integer, minimum: 0, maximum: 255}, description: "The call's, from now on."}
        - {name: late, in: query, schema: {type: boolean, default: false}, description: "It is in a reply, so only its answer is judged."}
      requestBody: &sdp
        description: Blank if the SIP message had none.
        content: {application/sdp: {schema: {type: string, maxLength: 32768}}}
      responses: *theCall
  /v1/calls/{call}/answer:
    parameters: *call
    post:
      operationId: answerCall
      summary: Turn the room into flows. A final answer that finds no room ends the call
      parameters:
        - {name: by, in: query, schema: {enum: [caller, callee], default: callee}}
        - *fork
        - {name: early, in: query, schema: {type: boolean, default: false}, description: "The call has yet to be picked up."}
      requestBody: *sdp
      responses: *theCall
  /v1/calls/{call}/end:
    parameters: *call
    post:
      operationId: endCall
      summary: Say that a call is over
      responses:
        "200":
          description: It is gone, or was not known.
          content:
            application/json: {schema: {$ref: "#/components/schemas/CallOver"}}
        default: *failure
  /v1/calls/{call}/hang-up:
    parameters: *call
    post:
      operationId: hangUpCall
      summary: Block a call's flows, and list it for its proxy to hang up
      responses: *theCall
  /v1/reservations:
    post:
      operationId: reserve
      summary: As another site's node, ask for the directions of calls that enter here, or tell of their termination
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Reservations"}}}
      responses:
        "200":
          description: What became of each, in order.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Outcomes"}}
        default: *failure
  /v1/reports:
    post:
      operationId: report
      summary: Give the decision point an egress's measurements
      parameters:
        - {name: Pcnd-Takes-Probes, in: header, schema: {type: boolean}, description: "The egress keeps probes from its hosts, so the ingress may send them."}
        - {name: Pcnd-Aggregates, in: header, schema: {type: integer}, description: "How many aggregates the egress measures, from all ingress nodes."}
      requestBody:
        required: true
        content: {application/json: {schema: {oneOf: [{$ref: "#/components/schemas/Report"}, {type: array, maxItems: 1024, items: {$ref: "#/components/schemas/Report"}}]}}}
      responses:
        "200":
          description: What became of each.
          headers:
            Pcnd-Max-Etm-Flows: {schema: {type: integer}, description: "The most etm_flows that a report may have. Without this header it is 128."}
          content:
            application/json: {schema: {$ref: "#/components/schemas/Receipt"}}
        default: *failure
  /metrics:
    get:
      operationId: getMetrics
      summary: Read the Prometheus metrics
      responses:
        "200":
          description: The text exposition format.
          content:
            text/plain: {schema: {type: string}}
        default: *failure
  /healthz:
    get:
      operationId: getHealth
      summary: Check that the workers make progress
      responses:
        "200":
          description: Healthy.
          content:
            text/plain: {schema: {type: string}}
        "503":
          description: Not healthy, and why.
          content:
            text/plain: {schema: {type: string}}
        default: *failure
  /readyz:
    get:
      operationId: getReadiness
      summary: Check that the node is ready for traffic
      responses:
        "200":
          description: Ready.
          content:
            text/plain: {schema: {type: string}}
        "503":
          description: Not ready, and why.
          content:
            text/plain: {schema: {type: string}}
        default: *failure
components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: "A token of api.token_file. api.md gives the scopes that each route needs."}
    certificate: {type: mutualTLS, description: A certificate from api.tls.client_ca.}
  schemas:
    FlowKey: {type: string, examples: ["udp,192.0.2.1:5000,198.51.100.1:6000"]}
    Failure:
      type: object
      required: [error]
      properties:
        error: {type: string, description: "For a person."}
        reason: {type: string, description: "For a program; api.md lists them."}
    Status:
      type: object
      required: [version, config_file, simd, pid, generation, generated_packets, consumed_packets, queued_packets, started, elapsed_seconds, overrides, ports, drops, alarms, slow_path, ingress, egress, workers, memory]
      properties:
        version: {type: string}
        config_file: {type: string}
        simd: {type: string}
        pid: {type: integer}
        generation: {type: integer}
        generated_packets: {type: integer}
        consumed_packets: {type: integer}
        queued_packets: {type: integer}
        started: {type: string, format: date-time}
        elapsed_seconds: {type: number}
        overrides: {type: array, items: {$ref: "#/components/schemas/RateChange"}}
        ports: {type: object, additionalProperties: {$ref: "#/components/schemas/Port"}}
        drops: {type: object, additionalProperties: {type: integer}}
        alarms: {type: object, additionalProperties: {type: integer}}
        slow_path: {type: object, additionalProperties: {type: integer}, description: "routing.md lists the counters."}
        linux: {type: object, additionalProperties: {type: integer}, description: "Only if a port has a host. linux.md lists the counters."}
        ingress: {$ref: "#/components/schemas/Ingress"}
        egress: {$ref: "#/components/schemas/Egress"}
        calls: {$ref: "#/components/schemas/CallCounts"}
        workers: {type: array, items: {$ref: "#/components/schemas/Worker"}}
        memory: {$ref: "#/components/schemas/Memory"}
    Count:
      type: object
      required: [packets, bytes]
      properties:
        packets: {type: integer}
        bytes: {type: integer}
    Port:
      type: object
      required: [rx_packets, rx_bytes, tx_packets, tx_bytes, rx_missed, tx_errors, link_up, unparsed, pcn, meter]
      properties:
        rx_packets: {type: integer}
        rx_bytes: {type: integer}
        tx_packets: {type: integer}
        tx_bytes: {type: integer}
        rx_missed: {type: integer}
        tx_errors: {type: integer}
        rx_burst_mode: {type: string}
        tx_burst_mode: {type: string}
        link_up: {type: boolean}
        unparsed: {$ref: "#/components/schemas/Count", description: "Frames bound out of the port that may carry IP in a framing that pcnd does not read."}
        pcn: {$ref: "#/components/schemas/PCN"}
        meter: {$ref: "#/components/schemas/Meter"}
        queue: {$ref: "#/components/schemas/Queue"}
    PCN:
      description: "Traffic by its state after the port's marker."
      type: object
      required: [nm, thm, etm, marked_thm, marked_etm, competing]
      properties:
        nm: {$ref: "#/components/schemas/Count"}
        thm: {$ref: "#/components/schemas/Count"}
        etm: {$ref: "#/components/schemas/Count"}
        marked_thm: {$ref: "#/components/schemas/Count"}
        marked_etm: {$ref: "#/components/schemas/Count"}
        competing: {$ref: "#/components/schemas/Count"}
    Meter:
      description: "0 is no meter."
      type: object
      required: [threshold_rate, excess_rate]
      properties:
        threshold_rate: {type: integer}
        excess_rate: {type: integer}
    Queue:
      type: object
      required: [rate, aqm, base_probability, overload_seconds, control, pcn, l4s, classic]
      properties:
        rate: {type: integer}
        aqm: {enum: [dualpi2, fifo]}
        base_probability: {type: number}
        overload_seconds: {type: number}
        control: {$ref: "#/components/schemas/Lane"}
        pcn: {$ref: "#/components/schemas/Lane"}
        l4s: {$ref: "#/components/schemas/Lane"}
        classic: {$ref: "#/components/schemas/Lane"}
    Lane:
      type: object
      required: [arrived_packets, presented_packets, marked_packets, dropped_ecn_packets, dropped_not_ecn_packets, forwarded, backlog, delay]
      properties:
        arrived_packets: {type: integer}
        presented_packets: {type: integer}
        marked_packets: {type: integer}
        dropped_ecn_packets: {type: integer}
        dropped_not_ecn_packets: {type: integer}
        forwarded: {$ref: "#/components/schemas/Count"}
        backlog: {$ref: "#/components/schemas/Count"}
        delay: {$ref: "#/components/schemas/Delay"}
    Delay:
      description: "A histogram, whose last bin has no edge."
      type: object
      required: [sum_seconds, max_seconds, edges_seconds, bins]
      properties:
        sum_seconds: {type: number}
        max_seconds: {type: number}
        edges_seconds: {type: array, items: {type: number}}
        bins: {type: array, items: {type: integer}}
    Ingress:
      type: object
      required: [coloured, remarked, flows, admissions, refusals, refused_reports, aggregates]
      properties:
        coloured: {$ref: "#/components/schemas/Count"}
        remarked: {$ref: "#/components/schemas/Count"}
        flows: {$ref: "#/components/schemas/FlowCounts"}
        reservations: {type: integer}
        admissions: {type: integer}
        refusals: {type: object, additionalProperties: {type: integer}}
        refused_reports: {type: object, additionalProperties: {type: integer}}
        aggregates: {type: object, additionalProperties: {$ref: "#/components/schemas/IngressAggregate"}}
    FlowCounts:
      type: object
      required: [admitted, blocked, terminated, capacity]
      properties:
        admitted: {type: integer}
        blocked: {type: integer}
        terminated: {type: integer}
        capacity: {type: integer}
    IngressAggregate:
      type: object
      required: [egress, state, lost_contact, cle, blocked_seconds, flows, granted_rate, reports, contact_losses, termination_rounds, terminated_flows, probes, coloured, dropped]
      properties:
        egress: {type: string}
        state: {enum: [admit, block]}
        lost_contact: {type: boolean}
        cle: {type: number}
        blocked_seconds: {type: number}
        flows: {type: integer}
        granted_rate: {type: integer}
        calls: {type: integer}
        reserved_rate: {type: integer}
        reports: {type: integer}
        contact_losses: {type: integer}
        termination_rounds: {type: integer}
        terminated_flows: {type: integer}
        probes: {type: integer}
        last_termination:
          type: object
          required: [time, flows, excess_rate, overload_seconds, cause]
          properties:
            time: {type: string, format: date-time}
            flows: {type: integer}
            excess_rate: {type: integer}
            overload_seconds: {type: number}
            cause: {type: string, description: "For a person."}
        coloured: {$ref: "#/components/schemas/Count"}
        dropped: {$ref: "#/components/schemas/Count"}
    Egress:
      type: object
      required: [aggregates, other]
      properties:
        aggregates: {type: object, additionalProperties: {$ref: "#/components/schemas/EgressAggregate"}}
        other: {$ref: "#/components/schemas/Marks"}
    EgressAggregate:
      type: object
      required: [nm, thm, etm, reports, failed_reports, probes]
      properties:
        nm: {$ref: "#/components/schemas/Count"}
        thm: {$ref: "#/components/schemas/Count"}
        etm: {$ref: "#/components/schemas/Count"}
        reports: {type: integer}
        failed_reports: {type: integer}
        probes: {type: integer}
    Marks:
      type: object
      required: [nm, thm, etm]
      properties:
        nm: {$ref: "#/components/schemas/Count"}
        thm: {$ref: "#/components/schemas/Count"}
        etm: {$ref: "#/components/schemas/Count"}
    Worker:
      type: object
      required: [cpu, stalled, polls, bursts, rx_packets, timed_packets, busy_seconds, stage_cycles]
      properties:
        cpu: {type: integer}
        stalled: {type: boolean, description: It has not polled for 2 s.}
        polls: {type: integer}
        bursts: {type: integer}
        rx_packets: {type: integer}
        timed_packets: {type: integer}
        busy_seconds: {type: number}
        stage_cycles: {type: object, additionalProperties: {type: integer}}
    Memory:
      type: object
      required: [heap_bytes, mbufs_in_use]
      properties:
        heap_bytes: {type: integer}
        mbufs_in_use: {type: integer}
    Entries:
      type: object
      required: [entries]
      properties:
        entries: {type: array, items: {$ref: "#/components/schemas/Entry"}}
        next: {type: string}
    Entry:
      description: "A route has a prefix, and an incoming label's entry a label."
      type: object
      required: [origin, action, paths]
      properties:
        prefix: {type: string}
        label: {type: integer}
        origin: {enum: [static, connected, linux, added]}
        action: {enum: [forward, pop, local, blackhole, unreachable]}
        tunnel: {type: string}
        paths: {type: array, items: {$ref: "#/components/schemas/Path"}}
        problem: {type: string, description: "Why it is not as Linux has it."}
    Path:
      type: object
      required: [vlan, labels, share, up]
      properties:
        port: {type: string, description: "Absent along a wire."}
        vlan: {type: integer}
        via: {type: string}
        labels: {type: array, items: {type: integer}, description: "Those that it writes, outermost first."}
        share: {type: number, description: "Of the flows, while every link is up."}
        up: {type: boolean}
    Neighbours:
      type: object
      required: [neighbours]
      properties:
        neighbours: {type: array, items: {$ref: "#/components/schemas/Neighbour"}}
    Neighbour:
      type: object
      required: [port, address, vlan, state]
      properties:
        port: {type: string}
        address: {type: string}
        mac: {type: string}
        vlan: {type: integer}
        state: {enum: [static, reachable, stale, incomplete]}
    Reload:
      type: object
      required: [config_file, warnings, reverted]
      properties:
        config_file: {type: string}
        warnings: {type: array, items: {type: string}}
        reverted: {type: array, items: {$ref: "#/components/schemas/RateChange"}}
    RateRequest:
      type: object
      required: [rate]
      properties:
        rate: {type: integer, minimum: 1}
    RateChange:
      description: "0 is no meter."
      type: object
      required: [port, meter, from, to]
      properties:
        port: {type: string}
        meter: {type: string}
        from: {type: integer}
        to: {type: integer}
    RateSet:
      type: object
      required: [port, meter, from, to, warnings]
      properties:
        port: {type: string}
        meter: {type: string}
        from: {type: integer}
        to: {type: integer}
        warnings: {type: array, items: {type: string}}
    TraceRequest:
      description: "A zero means the default."
      type: object
      properties:
        filter: {type: string, maxLength: 2048, description: As for tcpdump.}
        ports: {type: array, items: {type: string}}
        count: {type: integer, minimum: 0, maximum: 10000, default: 10}
        timeout_seconds: {type: number, minimum: 0, maximum: 604800, default: 30}
    TraceLine:
      description: "A packet has the fields from number to steps, and the end has the rest."
      type: object
      required: [event]
      properties:
        event: {enum: [listening, packet, end]}
        number: {type: integer}
        time: {type: string, format: date-time}
        fate: {enum: [sent, dropped, punted, consumed, unknown]}
        reason: {type: string}
        steps: {type: array, items: {$ref: "#/components/schemas/Step"}}
        cause: {enum: [count, timeout, stopping]}
        packets: {type: integer}
        lost_steps: {type: integer}
    Step:
      type: object
      required: [stage, outcome, text]
      properties:
        stage: {enum: [rx, classify, switch, route, edge, push, marker, queue, tx]}
        outcome: {enum: [passed, dropped, punted, queued, marked, sent, generated, consumed]}
        reason: {type: string, description: "Of a drop or a punt, or the name of a queue."}
        text: {type: string, description: "For a person."}
        port: {type: string}
        headers: {type: string, description: "For a person; on arrival, and when they have changed."}
        length: {type: integer}
        pcn_state: {enum: [not-PCN, NM, ThM, ETM, EXP, PM]}
        threshold: {$ref: "#/components/schemas/Bucket"}
        excess: {$ref: "#/components/schemas/Bucket"}
        waited_seconds: {type: number}
        alarms: {type: array, items: {$ref: "#/components/schemas/Alarm"}}
    Bucket:
      description: "A meter just after the packet. Sizes are in bytes."
      type: object
      required: [rate, depth, fill]
      properties:
        rate: {type: integer}
        depth: {type: integer}
        trigger: {type: integer}
        fill: {type: integer}
    Alarm:
      type: object
      required: [name, meaning]
      properties:
        name: {type: string}
        meaning: {type: string}
    CaptureRequest:
      description: "A zero sets no limit."
      type: object
      properties:
        filter: {type: string, maxLength: 2048, description: As for tcpdump.}
        ports: {type: array, items: {type: string}}
        direction: {enum: [rx, tx, both], default: both}
        count: {type: integer, minimum: 0}
        snap_length: {type: integer, minimum: 0}
        duration_seconds: {type: number, minimum: 0, maximum: 604800}
    FlowRequest:
      type: object
      required: [rate]
      properties:
        rate: {type: integer, minimum: 1}
        priority: {type: integer, minimum: 0, maximum: 255}
        lease_seconds: {type: number, minimum: 0, maximum: 604800}
    Flow:
      type: object
      required: [flow, state, implicit, aggregate, rate, priority, octets, since, expires]
      properties:
        flow: {$ref: "#/components/schemas/FlowKey"}
        state: {enum: [admitted, blocked, terminated]}
        implicit: {type: boolean}
        aggregate: {type: string}
        rate: {type: integer}
        priority: {type: integer}
        octets: {type: integer}
        since: {type: string, format: date-time}
        expires: {type: string, format: date-time}
        call: {type: string}
    Flows:
      type: object
      required: [flows]
      properties:
        flows: {type: array, items: {$ref: "#/components/schemas/Flow"}}
        next: {type: string, description: "The cursor of the next page."}
    Released:
      type: object
      required: [flow, released]
      properties:
        flow: {$ref: "#/components/schemas/FlowKey"}
        released: {type: boolean}
    Event:
      type: object
      required: [event, id, time]
      properties:
        event: {enum: [listening, terminated, expired, missed, restarted, stopping]}
        id: {type: string}
        aggregate: {type: string}
        time: {type: string, format: date-time}
        missed: {type: integer}
        call: {type: string}
        priority: {type: integer}
        flow: {$ref: "#/components/schemas/FlowKey"}
    Report:
      description: "Rates are octets per second (RFC 6661 section 3.2)."
      type: object
      required: [aggregate, egress, time, interval_seconds]
      properties:
        aggregate: {type: string}
        egress: {type: string}
        time: {type: string, format: date-time}
        interval_seconds: {type: number}
        nm_rate: {type: number}
        thm_rate: {type: number}
        etm_rate: {type: number}
        cle: {type: number}
        max_suppress_seconds: {type: number}
        etm_flows: {type: array, maxItems: 2000, items: {$ref: "#/components/schemas/FlowKey"}}
    Receipt:
      type: object
      required: [accepted, refused]
      properties:
        accepted: {type: integer}
        refused: {type: array, items: {$ref: "#/components/schemas/RefusedReport"}}
    RefusedReport:
      type: object
      required: [index, error]
      properties:
        index: {type: integer}
        error: {type: string}
        reason: {type: string}
    CallCounts:
      description: "Only on a node that is one of its sites."
      type: object
      required: [ringing, active, held, ended, answered, refusals, endings]
      properties:
        ringing: {type: integer}
        active: {type: integer}
        held: {type: integer}
        ended: {type: integer}
        answered: {type: integer}
        refusals: {type: object, additionalProperties: {type: integer}}
        endings: {type: object, additionalProperties: {type: integer}}
    Calls:
      type: object
      required: [calls]
      properties:
        calls: {type: array, items: {$ref: "#/components/schemas/Call"}}
        next: {type: string}
    Call:
      type: object
      required: [id, state, priority, since, reservations]
      properties:
        id: {type: string}
        state: {enum: [ringing, active, held, ended]}
        cause: {enum: [terminated, silent, no_room, operator]}
        priority: {type: integer}
        since: {type: string, format: date-time}
        reservations:
          type: array
          items:
            type: object
            required: [from, to, rate, flows]
            properties:
              from: {type: string}
              to: {type: string}
              rate: {type: integer}
              flows: {type: array, items: {$ref: "#/components/schemas/CallFlow"}}
    CallFlow:
      type: object
      required: [flow, rate]
      properties:
        flow: {$ref: "#/components/schemas/FlowKey"}
        rate: {type: integer}
        rtcp: {type: boolean}
    CallOver:
      type: object
      required: [id, released]
      properties:
        id: {type: string}
        released: {type: boolean}
    Reservations:
      description: "Here an unknown field is passed over."
      type: object
      required: [site, reservations]
      properties:
        site: {type: string, description: "The sender's."}
        reservations:
          type: array
          maxItems: 1024
          items:
            type: object
            required: [call, to, state]
            properties:
              call: {type: string}
              to: {type: string, description: "The site that this direction goes to."}
              state: {enum: [open, ended, released, terminated]}
              rate: {type: integer, description: "The room, with that of the flows."}
              granted: {type: integer, description: "So much was admitted before, and is not judged again."}
              priority: {type: integer}
              lease_seconds: {type: number}
              path: {$ref: "#/components/schemas/FlowKey"}
              flows: {type: array, maxItems: 512, items: {$ref: "#/components/schemas/CallFlow"}}
    Outcomes:
      type: object
      required: [outcomes]
      properties:
        outcomes:
          type: array
          items:
            type: object
            required: [state]
            properties:
              state: {enum: [open, waiting, refused, terminated, ended, released]}
              reason: {type: string}
              error: {type: string}
              retry_seconds: {type: number}
              octets: {type: integer}
