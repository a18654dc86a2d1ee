import dataclasses
def resolve(options, graph, correlated):
    o={"correlated":correlated}
    if options.scaling=="auto": o["scaling"]=0.97 if correlated else None
    if options.memory=="auto": o["memory"]=0.0 if correlated else 0.125
    return dataclasses.replace(options,**o)
