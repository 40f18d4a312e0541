%% Runs the scenarios in a file on gen_server, and prints what happens in each step, an event a line.
%% call-driver.ts does the same on Remuda, and explains the events. It must run on one scheduler.
-module(call_driver).
-behaviour(gen_server).
-export([main/1, init/1, handle_call/3, handle_cast/2, terminate/2]).

main([File]) ->
    logger:set_primary_config(level, none),
    put(system, processes()),
    ets:new(events, [named_table, public, ordered_set]),
    ets:new(book, [named_table, public]),
    {ok, Scenarios} = file:consult(File),
    lists:foreach(fun run/1, Scenarios),
    halt().

run(#{steps := Steps}) ->
    io:put_chars("scenario\n"),
    [begin
         step(Command, Name, Arguments),
         settle(),
         io:put_chars(["step\n" | [[lists:join(" ", Words), "\n"] || {_, Words} <- ets:tab2list(events)]]),
         ets:delete_all_objects(events)
     end || [Command, Name | Arguments] <- Steps],
    ets:delete_all_objects(book).

%% A blocked server answers no question, so this waits until two looks in a row find that every process waits.
settle() -> settle(none).

settle(Before) ->
    erlang:yield(),
    Now = [process_info(Pid, [status, current_function, message_queue_len]) || Pid <- processes() -- get(system)],
    (Now =:= Before andalso lists:all(fun is_idle/1, Now)) orelse settle(Now).

%% A process that waits for a module to load will go on by itself.
is_idle([{status, waiting}, {current_function, {Module, _, _}}, _]) -> Module =/= code_server;
is_idle(_) -> false.

step(start, Name, []) ->
    is_alive(Name) orelse begin
        {ok, Pid} = gen_server:start(?MODULE, Name, []),
        ets:insert(book, {Name, Pid})
    end;
step(kill, Name, []) ->
    exit(pid(Name), kill);
step(unblock, Name, []) ->
    ets:take(book, {blocked, pid(Name)}) =/= [] andalso (pid(Name) ! unblock);
step(Command, Name, Arguments) ->
    (is_alive(Name) andalso ets:member(book, {stopping, pid(Name)})) orelse request(Command, Name, Arguments).

request(stop, Name, [Reason]) ->
    Pid = pid(Name),
    ets:insert(book, {{stopping, Pid}}),
    spawn(fun() -> catch gen_server:stop(Pid, term(Reason), infinity) end);
request(cast, Name, [Id, Order]) ->
    gen_server:cast(pid(Name), {Id, Order});
request(call, Name, [Id, Order]) ->
    spawn(fun() -> call(Name, Id, Order, infinity) end);
request(impatient_call, Name, [Id, Order]) ->
    case is_alive(Name) andalso (ets:member(book, {blocked, pid(Name)}) orelse Order =:= [defer]) of
        true -> call(Name, Id, Order, 1);
        false -> request(call, Name, [Id, Order])
    end.

call(Name, Id, Order, Timeout) ->
    try gen_server:call(pid(Name), {Id, Order}, Timeout) of
        Reply -> note([caller, Id, got, Reply])
    catch exit:{Reason, {gen_server, call, _}} -> note([caller, Id, failed, reason(Reason)])
    end.

pid(Name) -> ets:lookup_element(book, Name, 2).
is_alive(Name) -> ets:member(book, Name) andalso is_process_alive(pid(Name)).

note(Words) -> ets:insert(events, {erlang:unique_integer([monotonic]), [text(Word) || Word <- Words]}).

text(Word) when is_integer(Word) -> integer_to_list(Word);
text(Word) when is_atom(Word) -> atom_to_list(Word);
text(Word) -> Word.

reason({shutdown, done}) -> "done";
reason({Reason, {gen_server, call, _}}) -> "call:" ++ reason(Reason);
reason(Reason) -> text(Reason).

term(done) -> {shutdown, done};
term(Reason) -> Reason.

%% The server. Its state is its name, and the callers whose replies are deferred.

init(Name) -> {ok, {Name, []}}.

handle_call({Id, Order}, From, {Name, _} = State) ->
    note([Name, handles, Id, hd(Order)]),
    handle(Order, Id, [From], State).

handle_cast({Id, Order}, {Name, _} = State) ->
    note([Name, handles, Id, hd(Order)]),
    case handle(Order, Id, [], State) of
        {reply, _, Next} -> {noreply, Next};
        {stop, Reason, _, Next} -> {stop, Reason, Next};
        Result -> Result
    end.

handle([reply], _, _, State) -> {reply, reply, State};
handle([crash], _, _, _) -> exit(boom);
handle([defer], _, Callers, {Name, Deferred}) -> {noreply, {Name, Deferred ++ Callers}};
handle([release], _, _, {_, []} = State) -> {reply, release, State};
handle([release], _, _, {Name, [From | Deferred]}) ->
    gen_server:reply(From, later),
    gen_server:reply(From, again),
    {reply, release, {Name, Deferred}};
handle([block], _, _, State) ->
    ets:insert(book, {{blocked, self()}}),
    receive unblock -> {reply, unblocked, State} end;
handle([exit, Reason], _, _, _) ->
    %% An exit signal to itself ends a process without its terminate.
    exit(self(), term(Reason)),
    receive after infinity -> ok end;
handle([stop, Reason], _, _, State) -> {stop, term(Reason), State};
handle([reply_and_stop, Reason], _, _, State) -> {stop, term(Reason), reply_and_stop, State};
handle([forward, To, Order, OnFailure], Id, _, State) ->
    try gen_server:call(pid(To), {Id, Order}, infinity) of
        Reply -> {reply, Reply, State}
    catch exit:{Reason, _} when OnFailure =:= 'catch' -> {reply, "caught:" ++ reason(Reason), State}
    end.

terminate(Reason, {Name, _}) -> note([Name, terminates, reason(Reason)]).
