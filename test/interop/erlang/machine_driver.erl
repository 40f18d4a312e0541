%% Runs the scenarios in a file on gen_statem, and prints what happens in each step, an event a line.
%% machine-driver.ts does the same on Remuda, and explains the events.
-module(machine_driver).
-behaviour(gen_statem).
-export([main/1, init/1, callback_mode/0, handle_event/4, terminate/3]).

-define(NO_DECISION, #{next => keep, outcome => reply, releases => false, actions => [], 'end' => none}).

main([File]) ->
    logger:set_primary_config(level, none),
    register(driver, self()),
    ets:new(events, [named_table, public, ordered_set]),
    ets:new(script, [named_table, public]),
    erlang:trace_pattern({erlang, start_timer, 4}, [{'_', [], [{return_trace}]}], [global]),
    {ok, Scenarios} = file:consult(File),
    lists:foreach(fun run/1, Scenarios),
    halt().

run(#{steps := Steps}) ->
    io:put_chars("scenario\n"),
    [put(Key, Value) || {Key, Value} <- [{now, 0}, {timers, []}, {calls, []}]],
    [begin
         ets:insert(script, maps:to_list(Script)),
         (Command =:= start orelse is_process_alive(get(machine))) andalso step(Command, Arguments),
         %% A system message is answered only when no inserted event and no timeout of zero is left.
         catch sys:get_state(get(machine), infinity),
         collect_timers(),
         put(calls, [Call || Call <- get(calls), not note_reply(Call)]),
         io:put_chars(["step\n" | [[lists:join(" ", Words), "\n"] || {_, Words} <- ets:tab2list(events)]]),
         ets:delete_all_objects(events)
     end || [Command, Script | Arguments] <- Steps].

step(start, Arguments) ->
    {ok, Pid} = gen_statem:start(?MODULE, Arguments, []),
    put(machine, Pid);
step(stop, []) ->
    gen_statem:stop(get(machine));
step(replace, [State]) ->
    sys:replace_state(get(machine), fun({_, Data}) -> {State, Data} end, infinity);
step(burst, [Events]) ->
    sys:suspend(get(machine), infinity),
    [send(Type, Id, get(machine)) || [Type, Id] <- Events],
    sys:resume(get(machine), infinity).

send(call, Id, Pid) -> put(calls, get(calls) ++ [{Id, gen_statem:send_request(Pid, Id)}]);
send(cast, Id, Pid) -> gen_statem:cast(Pid, Id);
send(info, Id, Pid) -> Pid ! Id;
send(tick, _, Pid) ->
    case lists:sort([Timer || {_, Ref, _} = Timer <- get(timers), erlang:read_timer(Ref) =/= false]) of
        [] -> ok;
        [{Due, Ref, Message} | Others] ->
            put(now, Due),
            put(timers, Others),
            erlang:cancel_timer(Ref),
            Pid ! {timeout, Ref, Message}
    end.

%% The clock is a fake one: a trace shows each timer that gen_statem starts, and a tick fires the next by hand.
collect_timers() ->
    Delivered = erlang:trace_delivered(all),
    receive {trace_delivered, all, Delivered} -> read_trace() end.

read_trace() ->
    receive
        {trace, _, call, {erlang, start_timer, [Time, _, Message, _]}} ->
            receive {trace, _, return_from, _, Ref} -> put(timers, [{get(now) + Time, Ref, Message} | get(timers)]) end,
            read_trace()
    after 0 -> ok
    end.

note_reply({Id, Request}) ->
    Wait = case is_process_alive(get(machine)) of true -> 0; false -> infinity end,
    case gen_statem:wait_response(Request, Wait) of
        timeout -> false;
        {reply, Reply} -> note([reply, Id, Reply]);
        {error, {Reason, _}} -> note([reply, Id, exit, reason(Reason)])
    end.

note(Words) -> ets:insert(events, {erlang:unique_integer([monotonic]), [io_lib:format("~w", [Word]) || Word <- Words]}).

reason({shutdown, done}) -> done;
reason(Reason) -> Reason.

next(List) ->
    case ets:lookup_element(script, List, 2) of
        [] -> ?NO_DECISION;
        [Decision | Rest] -> ets:insert(script, {List, Rest}), Decision
    end.

%% The machine. Its data is the callers whose replies are deferred.

callback_mode() -> [handle_event_function, state_enter].

init([State, Actions]) ->
    erlang:trace(self(), true, [call, {tracer, whereis(driver)}]),
    {ok, State, [], actions(Actions)}.

handle_event(enter, From, State, _) ->
    note([enter, State, From]),
    case next(enters) of
        #{'end' := crash} -> put(entering, State), exit(boom);
        #{'end' := stop} -> {stop, {shutdown, done}};
        #{actions := Actions} -> {keep_state_and_data, actions(Actions)}
    end;
handle_event(Type, Id, State, Deferred) ->
    note([event, State, type(Type), Id]),
    case next(handlers) of
        #{'end' := crash} -> exit(boom);
        #{'end' := stop} -> {stop_and_reply, {shutdown, done}, [{reply, From, last} || {call, From} <- [Type]]};
        #{next := Next, outcome := Outcome, releases := Releases, actions := Given} ->
            note([action, case Next of State -> same; _ -> Next end, Outcome]),
            {Released, Waiting} = lists:split(case Releases of true -> min(1, length(Deferred)); false -> 0 end, Deferred),
            Data = Waiting ++ [From || {call, From} <- [Type], Outcome =:= defer],
            Actions = [{reply, From, later} || From <- Released] ++ outcome(Outcome, Type, State) ++ actions(Given),
            case Next of
                keep -> {keep_state, Data, Actions};
                repeat -> {repeat_state, Data, Actions};
                _ -> {next_state, Next, Data, Actions}
            end
    end.

%% After a crash in an enter call, OTP gives terminate the old state. Remuda deliberately gives it the new one.
terminate(Reason, State, _) ->
    note([terminate, case get(entering) of undefined -> State; Entering -> Entering end, reason(Reason)]).

outcome(postpone, _, _) -> [postpone];
outcome(reply, {call, From}, State) -> [{reply, From, State}];
outcome(refuse, {call, From}, _) -> [{reply, From, refused}];
outcome(_, _, _) -> [].

actions(Actions) -> [begin note([action | Action]), action(Action) end || Action <- Actions].

action([next_event, Id]) -> {next_event, internal, Id};
action([timeout, Key, Time, Id]) -> {timeout_type(Key), Time, Id};
action([never, Key]) -> {timeout_type(Key), infinity, none};
action([cancel, Key]) -> {timeout_type(Key), cancel}.

timeout_type(state_timeout) -> state_timeout;
timeout_type(event_timeout) -> timeout;
timeout_type(Name) -> {timeout, Name}.

type({call, _}) -> call;
type(timeout) -> event_timeout;
type({timeout, Name}) -> Name;
type(Type) -> Type.
