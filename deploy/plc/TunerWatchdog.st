(* Returns a loop to the state that it had before a test, when the tuner's heartbeat stops.

   The syntax was checked with blark. This block has NEVER BEEN RUN ON A PLC:
   prove it on a bench before relying on it. README.md shows how to wire it. *)
FUNCTION_BLOCK TunerWatchdog
VAR_INPUT
    Heartbeat : UINT;         (* from the tuner: changing while it holds the loop, 0 once it has handed back *)
    Timeout : TIME := T#10s;
    ManualMode : INT := 0;    (* the value of Mode that means manual *)
    Mode : INT;               (* actual mode, SP and OP as the PID block left them on its last scan *)
    SP : REAL;
    OP : REAL;
    OperatorSetSP : BOOL;     (* true for one call, once SP shows a value that an operator entered *)
    OperatorTookOver : BOOL;  (* the same, for an operator's change of mode or OP *)
END_VAR
VAR_OUTPUT
    Restore : BOOL;           (* true for one scan: apply SafeSP and SafeMode *)
    RestoreOP : BOOL;         (* true with Restore if the loop is, or was, in manual: apply SafeOP too *)
    SafeMode : INT;
    SafeSP : REAL;
    SafeOP : REAL;
    Armed : BOOL;
    Tripped : BOOL;           (* for an alarm; stays true until the heartbeat changes *)
END_VAR
VAR
    Started : BOOL;
    LastHeartbeat : UINT;
    Beat : BOOL;
    Silence : TON;
END_VAR

(* A heartbeat that was retained over a restart must not arm the block with an empty safe state. *)
IF NOT Started THEN
    Started := TRUE;
    LastHeartbeat := Heartbeat;
END_IF;

Beat := Heartbeat <> LastHeartbeat;
LastHeartbeat := Heartbeat;

(* The safe state follows the loop until the heartbeat starts. It is not taken on that scan,
   since the tuner's first move may arrive together with its first beat. *)
IF Beat THEN
    Armed := Heartbeat <> 0;
    Tripped := FALSE;
END_IF;

IF NOT Armed OR OperatorSetSP THEN
    SafeSP := SP;
END_IF;
IF NOT Armed OR OperatorTookOver THEN
    SafeMode := Mode;
    SafeOP := OP;
END_IF;
(* Beats above 30000 come from the soft controller, which may run for weeks. Its SP and OP are the ones to go on from. *)
IF Heartbeat > 30000 THEN
    SafeSP := SP;
    SafeOP := OP;
END_IF;

Silence(IN := Armed AND NOT Beat, PT := Timeout);
Restore := Silence.Q;
RestoreOP := Restore AND (Mode = ManualMode OR SafeMode = ManualMode);
IF Restore THEN
    Armed := FALSE;
    Tripped := TRUE;
END_IF;
END_FUNCTION_BLOCK
