openapi: 3.0.3
info:
  title: cfdpsrv
  version: "1"
  description: >-
    Watch and steer a cfdp sender. Changes need the token; so does reading, unless the server is on loopback.
    The control socket serves the routes under /api/v1 with no token. Later releases may add fields and values.
security:
  - token: []
paths:
  /api/v1/server:
    get:
      summary: Describe the server
      responses:
        "200":
          description: The server
          content: {application/json: {schema: {$ref: "#/components/schemas/Server"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/live:
    get:
      summary: Open transfers and known machines, at most a second old
      responses:
        "200":
          description: The present state
          content: {application/json: {schema: {$ref: "#/components/schemas/Live"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/events:
    get:
      summary: Follow the server
      description: >-
        The event "live" carries a Live, at once and then each second. The event "transfers" carries a TransferList
        with 50 ended jobs, at once and whenever it has changed. So does "ccsds" with a TransactionList, on a CCSDS
        entity. 429 if 64 streams are open.
      responses:
        "200":
          description: Server-sent events
          content: {text/event-stream: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/live/{ticket}/cancel:
    post:
      summary: Cancel an open push, whether or not it is a job
      description: 404 if no open push has the ticket.
      parameters:
        - {name: ticket, in: path, required: true, schema: {$ref: "#/components/schemas/Ticket"}}
      responses:
        "200":
          description: It was cancelled
          content:
            application/json:
              schema: {type: object, required: [ticket], properties: {ticket: {$ref: "#/components/schemas/Ticket"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/pulls:
    get:
      summary: What clients are fetching
      responses:
        "200":
          description: The pulls
          content:
            application/json:
              schema:
                type: object
                required: [pulls]
                properties: {pulls: {type: array, items: {$ref: "#/components/schemas/Progress"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/transfers:
    get:
      summary: The queue and the latest jobs to end, oldest first
      parameters:
        - {name: ended, in: query, description: How many ended jobs, schema: {type: integer, minimum: 0, default: 20}}
      responses:
        "200": {$ref: "#/components/responses/Transfers"}
        default: {$ref: "#/components/responses/Error"}
    post:
      summary: Queue files, all or none
      description: 409 if the server has no queue, 413 if the spool is full, 422 if a file cannot be sent, 429 if the queue is full.
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/Submission"}}
          multipart/form-data:
            schema:
              type: object
              description: Parts go by their order. The submission is first, and then the bytes of each file that is not served.
              required: [submission]
              properties:
                submission: {$ref: "#/components/schemas/Submission"}
                file: {type: array, items: {type: string, format: binary}}
      responses:
        "201": {$ref: "#/components/responses/Transfers"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/transfers/{id}:
    get:
      summary: One job
      parameters: [{$ref: "#/components/parameters/id"}]
      responses:
        "200": {$ref: "#/components/responses/Transfer"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/transfers/{id}/cancel:
    post:
      summary: Cancel a job
      description: 409 if it has ended otherwise.
      parameters: [{$ref: "#/components/parameters/id"}]
      responses:
        "200": {$ref: "#/components/responses/Transfer"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/transfers/{id}/resend:
    post:
      summary: Queue an ended job again, for those who missed it
      description: >-
        The new job goes to the machines whose receipts are neither delivered nor skipped, or else to whom the old one went.
        409 if the job has not ended, 410 if its file has gone.
      parameters: [{$ref: "#/components/parameters/id"}]
      responses:
        "201": {$ref: "#/components/responses/Transfers"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/receipts:
    get:
      summary: Receipts, oldest first
      parameters: [{$ref: "#/components/parameters/job"}, {$ref: "#/components/parameters/name"}]
      responses:
        "200":
          description: The receipts
          content:
            application/json:
              schema:
                type: object
                required: [receipts]
                properties: {receipts: {type: array, items: {$ref: "#/components/schemas/Receipt"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/receipts.csv:
    get:
      summary: Receipts for a spreadsheet
      parameters: [{$ref: "#/components/parameters/job"}, {$ref: "#/components/parameters/name"}]
      responses:
        "200":
          description: The columns are time, job, name, ticket, host, address, outcome and detail
          content: {text/csv: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/ccsds/transactions:
    get:
      summary: Open CCSDS transactions, oldest first, and then the latest to end, newest first
      description: Every route under /api/v1/ccsds answers 404 on a server that is no CCSDS entity.
      parameters:
        - {name: ended, in: query, description: How many that have ended, schema: {type: integer, minimum: 0, maximum: 1000, default: 20}}
      responses:
        "200":
          description: The transactions
          content: {application/json: {schema: {$ref: "#/components/schemas/TransactionList"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/ccsds/transactions/{id}:
    get:
      summary: One CCSDS transaction
      parameters: [{$ref: "#/components/parameters/transaction"}]
      responses:
        "200": {$ref: "#/components/responses/Transaction"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/ccsds/transactions/{id}/suspend:
    post:
      summary: Suspend a transaction at this end
      description: 409 if it has ended, or is arriving in class 1.
      parameters: [{$ref: "#/components/parameters/transaction"}]
      responses:
        "200": {$ref: "#/components/responses/Transaction"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/ccsds/transactions/{id}/resume:
    post:
      summary: Resume a transaction at this end
      description: 409 if it has ended.
      parameters: [{$ref: "#/components/parameters/transaction"}]
      responses:
        "200": {$ref: "#/components/responses/Transaction"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/ccsds/transactions/{id}/cancel:
    post:
      summary: Cancel a transaction at both ends
      description: 409 if it has ended.
      parameters: [{$ref: "#/components/parameters/transaction"}]
      responses:
        "200": {$ref: "#/components/responses/Transaction"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/openapi.yaml:
    get:
      summary: This description
      responses:
        "200":
          description: OpenAPI
          content: {application/yaml: {}}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      summary: Counters for Prometheus
      responses:
        "200":
          description: Metrics whose names start with cfdp_
          content: {text/plain: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Error"}
  /healthz:
    get:
      summary: Whether the sender runs
      security: []
      responses:
        "200":
          description: The word ok
          content: {text/plain: {schema: {type: string}}}
        default: {$ref: "#/components/responses/Error"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    id: {name: id, in: path, required: true, schema: {type: integer, format: int64, minimum: 0}}
    transaction: {name: id, in: path, required: true, schema: {$ref: "#/components/schemas/TransactionID"}}
    job: {name: job, in: query, description: Only this job's, schema: {type: integer, format: int64, minimum: 0}}
    name: {name: name, in: query, description: "Only this file's; * and ? are wild", schema: {type: string}}
  responses:
    Error:
      description: 400 for a malformed request, 401 without the token, 403 for a foreign Host or Origin, 404 for an unknown job or transaction
      content:
        application/json:
          schema: {type: object, required: [error], properties: {error: {type: string}}}
    Transfer:
      description: The job
      content: {application/json: {schema: {$ref: "#/components/schemas/Transfer"}}}
    Transfers:
      description: The jobs
      content: {application/json: {schema: {$ref: "#/components/schemas/TransferList"}}}
    Transaction:
      description: The transaction
      content: {application/json: {schema: {$ref: "#/components/schemas/Transaction"}}}
  schemas:
    Ticket: {type: integer, format: int64, minimum: 0, maximum: 4294967295}
    Bytes: {type: integer, format: int64, minimum: 0}
    Share: {type: number, minimum: 0, maximum: 1}
    Server:
      type: object
      required: [dir, wire, spool_limit, queue, ccsds]
      properties:
        dir: {type: string, description: "The served folder, or empty"}
        wire: {type: string, description: "That pushes go on, or empty if nothing is multicast"}
        spool_limit: {$ref: "#/components/schemas/Bytes"}
        queue: {type: boolean, description: Whether files can be submitted and sent again}
        ccsds: {type: boolean, description: Whether it is a CCSDS entity}
    Options:
      type: object
      properties:
        priority: {type: integer, minimum: -1000, maximum: 1000}
        expect: {type: integer, minimum: 0}
        gather_seconds: {type: number, minimum: 0}
        timeout_seconds: {type: number, minimum: 0}
        meta: {type: object, additionalProperties: {type: string}}
        to: {type: array, maxItems: 10000, items: {type: string}, description: Host names or addresses}
        carousel: {type: boolean}
        one_way: {type: boolean}
        loss: {$ref: "#/components/schemas/Share"}
        parity: {type: number, minimum: 0, maximum: 10}
        repeat: {type: integer, minimum: 0}
        outage_seconds: {type: number, minimum: 0, maximum: 3600}
    Submission:
      type: object
      required: [files]
      properties:
        files: {type: array, minItems: 1, items: {$ref: "#/components/schemas/File"}}
        options: {$ref: "#/components/schemas/Options"}
    File:
      type: object
      properties:
        name: {type: string, description: What receivers call it; an upload needs one}
        served: {type: string, description: "A path under the served folder, in place of an upload"}
        size: {$ref: "#/components/schemas/Bytes"}
        modified: {type: string, format: date-time}
        executable: {type: boolean}
        folder_head: {type: integer, format: int64, description: "The upload is a folder's content, with a manifest this long"}
        entries:
          type: array
          description: It is a folder. One part follows for each entry that is not a folder. Hidden entries are read and left out.
          items: {$ref: "#/components/schemas/Entry"}
    Entry:
      type: object
      required: [path]
      properties:
        path: {type: string, description: "Inside the folder, such as sub/a.txt"}
        folder: {type: boolean}
        size: {$ref: "#/components/schemas/Bytes"}
        modified: {type: string, format: date-time}
        executable: {type: boolean}
    Progress:
      type: object
      required: [name, ticket, size, seconds, passed_bytes, sent_bytes, repair_bytes, receiving, delivered, failed]
      properties:
        name: {type: string}
        ticket: {$ref: "#/components/schemas/Ticket"}
        size: {type: integer, format: int64, minimum: -1, description: -1 for a stream that has not ended}
        seconds: {type: number, description: Since its turn came}
        passed_bytes: {type: integer, format: int64, description: "Of the file, over all passes"}
        sent_bytes: {type: integer, format: int64, description: "On the wire, with every header"}
        repair_bytes: {type: integer, format: int64, description: The part of sent_bytes that was repair}
        receiving: {type: integer}
        delivered: {type: integer}
        failed: {type: integer}
    TransferList:
      type: object
      required: [transfers]
      properties:
        transfers: {type: array, items: {$ref: "#/components/schemas/Transfer"}}
    Transfer:
      allOf:
        - $ref: "#/components/schemas/Progress"
        - type: object
          required: [id, state, options, submitted, resendable]
          properties:
            id: {type: integer, format: int64}
            state: {type: string, enum: [queued, sending, done, failed, cancelled]}
            served: {type: string}
            folder_head: {type: integer, format: int64}
            options: {$ref: "#/components/schemas/Options"}
            parity: {type: number}
            odds: {$ref: "#/components/schemas/Share"}
            submitted: {type: string, format: date-time}
            ended: {type: string, format: date-time}
            error: {type: string}
            resendable: {type: boolean, description: "It has ended, and its file is still at hand"}
    Receipt:
      type: object
      required: [name, ticket, receiver, host, address, outcome, at]
      properties:
        job: {type: integer, format: int64}
        name: {type: string}
        ticket: {$ref: "#/components/schemas/Ticket"}
        receiver: {type: string, description: Tells two receivers on one machine apart}
        host: {type: string, description: The machine's own words}
        address: {type: string, description: Empty for a machine that was never heard}
        outcome: {type: string, enum: [delivered, skipped, failed, refused, cancelled, silent, absent]}
        detail: {type: string, description: The machine's own words}
        at: {type: string, format: date-time}
    Live:
      type: object
      required: [at, transfers, machines, unlisted]
      properties:
        at: {type: string, format: date-time}
        transfers: {type: array, items: {$ref: "#/components/schemas/LiveTransfer"}}
        machines: {type: array, items: {$ref: "#/components/schemas/Machine"}}
        unlisted: {type: integer, description: Machines that are known and not listed}
    LiveTransfer:
      allOf:
        - $ref: "#/components/schemas/Progress"
        - type: object
          required: [pushed, started, active, share, unicast_bytes, wanted]
          properties:
            job: {type: integer, format: int64, description: "Its id in the queue, if it is there"}
            pushed: {type: boolean}
            started: {type: boolean, description: It has had its turn}
            active: {type: boolean, description: It has something to send}
            share: {$ref: "#/components/schemas/Share"}
            unicast_bytes: {type: integer, format: int64, description: What sending to each machine alone would have cost}
            wanted:
              type: array
              description: "The file in equal parts, each with the percentage of its blocks that are still wanted"
              maxItems: 200
              items: {type: integer, minimum: 0, maximum: 100}
    Machine:
      type: object
      required: [receiver, host, address, state, listening, share, loss, heard]
      properties:
        receiver: {type: string}
        host: {type: string, description: "The machine's own words, or empty"}
        address: {type: string}
        state: {type: string, enum: [idle, receiving, lagging, unicast, done, cancelled, silent, failed]}
        reason: {type: string, description: May be the machine's own words}
        listening: {type: boolean, description: It is ready for a push}
        name: {type: string, description: Of its latest file}
        ticket: {$ref: "#/components/schemas/Ticket"}
        share: {$ref: "#/components/schemas/Share"}
        loss: {$ref: "#/components/schemas/Share"}
        heard: {type: string, format: date-time}
    TransactionID: {type: string, pattern: "^[0-9]+:[0-9]+$", description: "The sending entity and its sequence number, such as 5:17"}
    TransactionList:
      type: object
      required: [transactions, unlisted]
      properties:
        transactions: {type: array, maxItems: 2000, items: {$ref: "#/components/schemas/Transaction"}}
        unlisted: {type: integer, description: "Open ones past the 1,000 that are listed. The queued are left out first."}
    Transaction:
      type: object
      required: [id, local, peer, peer_name, outgoing, class, kind, source, destination, size, progress_bytes, resent_bytes,
        state, frozen, delivered, condition, started]
      properties:
        id: {$ref: "#/components/schemas/TransactionID"}
        local: {type: integer, minimum: 0, description: "Our entity's ID, of up to 64 bits"}
        peer: {type: integer, minimum: 0, description: "The other's"}
        peer_name: {type: string, description: "Its ID, if it has no name"}
        outgoing: {type: boolean}
        class: {type: integer, enum: [1, 2]}
        kind: {type: string, enum: [file, message, request, response]}
        origin: {$ref: "#/components/schemas/TransactionID"}
        source: {type: string, description: May be the peer's own words}
        destination: {type: string, description: May be the peer's own words}
        path: {type: string, description: Of the file on this machine}
        size: {type: integer, format: int64, minimum: -1, description: -1 until it is known}
        progress_bytes: {$ref: "#/components/schemas/Bytes"}
        resent_bytes: {$ref: "#/components/schemas/Bytes"}
        state: {type: string, enum: [queued, active, suspended, done, failed, cancelled]}
        frozen: {type: boolean, description: "The peer is out of reach, and the timers stand still"}
        delivered: {type: boolean, description: "The receiver has it all, with a matching checksum"}
        condition: {type: string, description: "NoError, or the fault that ended or suspended it, such as InactivityDetected"}
        reason: {type: string}
        filestore: {type: array, items: {$ref: "#/components/schemas/FilestoreResponse"}}
        started: {type: string, format: date-time}
        ended: {type: string, format: date-time, description: "When the last PDU was exchanged; the state may be settled sooner"}
    FilestoreResponse:
      type: object
      required: [action, first, status]
      properties:
        action: {type: string}
        first: {type: string}
        second: {type: string}
        status: {type: integer, description: "0 is done, and 15 not performed"}
        message: {type: string, description: May be the peer's own words}
